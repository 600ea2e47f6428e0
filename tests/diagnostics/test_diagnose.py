import json

import numpy as np
import polars as pl
import pytest

import panelse
from panelse.diagnostics.dependence import white_test
from panelse.engine.batch import Batch
from panelse.engine.levels import Levels
from panelse.engine.rows import Rows
from tests import brute_force as brute
from tests.helpers import close, make_panel, matrix


def rejection_rate(groups, size, share):
    random, codes = np.random.default_rng(0), np.repeat(np.arange(groups), size)
    x, e = np.sqrt(share) * random.normal(size=(2, 1500, groups))[..., codes] + random.standard_t(
        8, (2, 1500, len(codes))
    )
    x, e = (v - v.mean(axis=1, keepdims=True) for v in (x, e))
    scores = x * (e - x * ((x * e).sum(axis=1) / (x * x).sum(axis=1))[:, None])
    rows = Rows.of(Batch(scores, {("g",): codes}), {("g",): Levels.of(codes)})
    return np.mean(white_test(rows, ("g",)) < 0.05)


@pytest.mark.parametrize(("groups", "size"), [(10, 60), (200, 5)])
def test_whites_test_holds_its_size_and_has_power(groups, size):
    assert 0.035 < rejection_rate(groups, size, 0.0) < 0.07
    assert rejection_rate(groups, size, 1.0) > 0.85


@pytest.mark.parametrize(
    ("design", "options", "expected"),
    [
        ("components", {}, "white"),
        ("components", {"firm_share": 0.4}, "cluster:firm"),
        ("components", {"time_share": 0.3}, "cluster:year"),
        ("components", {"firm_share": 0.35, "time_share": 0.35}, "cluster:firm+year"),
        ("thompson-b", {}, "cluster:firm+year"),
        ("thompson-c", {}, "block-jackknife"),
    ],
)
def test_the_advice_fits_the_design(design, options, expected, tmp_path):
    formula, found = "y ~ x" if design == "components" else "y ~ x1 + x2", []
    for seed in range(10):
        panelse.simulate(
            design, firms=100, periods=100, seed=seed, save=tmp_path / "d.parquet", **options
        )
        report = panelse.diagnose(tmp_path / "d.parquet", formula, cluster="firm,year")
        found.append(json.loads(report.to_json())["advice"]["method"])
    assert found.count(expected) >= 9, found


def test_figures_equal_sums_over_pairs(batching):
    data = make_panel(gap=3, repeats=0.3)
    tidy = panelse.diagnose(data, "y ~ x", cluster="firm,year").tidy()
    x, y = matrix(data, "x"), data["y"].to_numpy()
    b, bread, scores = brute.least_squares(x, y)
    pairs = brute.same(data["firm"].to_numpy()) & ~np.eye(len(y), dtype=bool)
    of_x, of_e = (
        np.sum(pairs * np.outer(v, v)) / np.sum(pairs * v**2)
        for v in (x[:, 0] - x[:, 0].mean(), y - x @ b)
    )
    found = dict(tidy.filter(dimension="firm").select("statistic", "value").rows())
    close([found["correlation"], found["residual_correlation"]], [of_x, of_e])
    close(found["moulton"], 1 + of_x * of_e * (len(y) / 24 - 1))

    apart = np.subtract.outer(*[data["year"].to_numpy()] * 2)
    lagged = [brute.sandwich(bread, scores, 1.0 * (apart == lag))[0, 0] for lag in range(4)]
    close(tidy.filter(statistic="score_autocorrelation")["value"], np.array(lagged[1:]) / lagged[0])


def test_describe_reports_what_fit_would_refuse(tmp_path):
    text = "gvkey,fyear,ret,name\n001,2000,0.5,A\n001,2002,C,A\n"
    text += "002,2000,.,B\n002,2000,-1.5,B\n002,2003,2,B\n"
    (tmp_path / "data.csv").write_text(text)
    report = panelse.describe(tmp_path / "data.csv")
    assert report.tidy().filter(column="ret").row(0) == ("ret", "number", 1, 1, "-1.5", "2")
    assert "line 3" in report.notes[0] and "--na" in report.notes[0]
    panel = json.loads(report.to_json())["panel"]
    expected = {
        "entity": "gvkey",
        "time": "fyear",
        "missing_periods": 1,
        "entities_with_gaps": 2,
        "repeated_cells": 1,
    }
    assert {key: panel[key] for key in expected} == expected
    close(panel["filled"], 4 / 6)


def test_describe_finds_an_entity_with_an_unusual_name():
    data = make_panel().rename({"firm": "plant"}).with_columns(row=pl.int_range(pl.len()))
    assert json.loads(panelse.describe(data).to_json())["panel"]["entity"] == "plant"
