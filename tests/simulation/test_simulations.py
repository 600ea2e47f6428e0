import json

import numpy as np
import polars as pl
import pytest
from scipy import stats

import panelse
from panelse.commands import replicate
from panelse.options.commands import Simulating
from panelse.simulation import trials
from panelse.simulation.designs import make_scenario
from tests.helpers import SAMPLE, close, figures, make_panel


@pytest.mark.parametrize(
    ("design", "options", "formula"),
    [
        ("thompson-b", {}, "y ~ x1 + x2"),
        ("thompson-c", {"absorb": "year"}, "y ~ x1 + x2 | year"),
        (
            "components",
            {"firms": 30, "rho": 0.5, "firm_share": "0.2,0.4", "time_share": 0.1},
            "y ~ x",
        ),
    ],
)
def test_a_saved_draw_gives_fit_the_simulators_numbers(design, options, formula, tmp_path):
    se = "white,cluster,chs:2,fm-i,jackknife" if design == "components" else "white,cluster,chs:2"
    simulated = panelse.simulate(design, reps=1, seed=5, se=se, level=0.5, **options).tidy()
    panelse.simulate(design, seed=5, save=tmp_path / "draw.csv", **options)
    fitted = panelse.fit(tmp_path / "draw.csv", formula, cluster="firm,year", se=se, level=0.5)
    both = simulated.join(fitted.tidy(), on=["term", "method"])
    assert both.height == simulated.height
    close(both["mean_se"], both["std_error"])
    assert (both["rejection_rate"] == ((both["conf_low"] > 1) | (both["conf_high"] < 1))).all()


def test_components_have_the_stated_moments():
    scenario = make_scenario("components", Simulating(4000, 200, 0.6, "0.2,0.5", "0.3,0.1"))
    values = scenario.draw(np.random.default_rng(0)).reshape(2, 4000, 200)
    for panel, variance, firm, time in zip(values, (1, 4), (0.2, 0.5), (0.3, 0.1), strict=True):
        within = (panel - panel.mean(axis=0)) / variance**0.5
        close(panel.mean(axis=0).var() / variance, time, 0.25)
        close(np.mean(within[:, 0] ** 2), 1 - time, 0.06)
        close(np.mean(within[:, 1:] * within[:, :-1]), firm + 0.6 * (1 - firm - time), 0.05)


def test_the_same_seed_gives_the_same_numbers_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(trials, "_WORTH_PROCESSES", 0)
    one, two = (
        panelse.simulate("thompson-a", reps=250, se="white", threads=n).tidy() for n in (1, 2)
    )
    assert one.equals(two)


def test_classical_errors_are_off_by_moultons_factor():
    tidy = panelse.simulate(
        "components", firms=100, firm_share=0.5, se="ols,cluster:firm", reps=500
    ).tidy()
    factor = np.sqrt(1 + 0.5 * 0.5 * 9)
    close(tidy["true_se"] / tidy["mean_se"], [factor, 1], 0.1)
    np.testing.assert_allclose(
        tidy["rejection_rate"], [2 * stats.norm.sf(1.96 / factor), 0.05], atol=0.05
    )


def test_tests_without_a_standard_error_are_counted():
    report = panelse.simulate("thompson-a", firms=4, periods=5, se="thompson:2", reps=60)
    assert json.loads(report.to_json())["untested"]["x1"]["thompson:2"] > 5
    assert "not rejecting" in report.notes[0]


@pytest.mark.parametrize(
    ("paper", "table", "cells"), [("thompson", 1, 120), ("petersen", 7, 52), ("gow", 2, 132)]
)
def test_a_short_replication_agrees_with_the_paper(paper, table, cells):
    tidy = panelse.replicate(paper, table=table, reps=60, threads=1).tidy()
    assert tidy.height == cells and tidy["differs"].mean() < 0.06
    assert np.corrcoef(tidy["value"], tidy["published"])[0, 1] > 0.98


def test_published_values_are_only_compared_with(monkeypatch):
    options = {"table": 1, "reps": 5, "se": "fm"}
    honest = panelse.replicate("gow", **options).tidy()
    cells, source = replicate.published_cells("gow")
    altered = [replicate.Printed({**cell.fields, "published": "9.000"}) for cell in cells]
    monkeypatch.setattr(replicate, "published_cells", lambda _: (altered, source))
    report = panelse.replicate("gow", **options)
    assert report.tidy()["value"].equals(honest["value"]) and report.tidy()["differs"].all()
    assert "(9.000)*" in report.to_text()


@pytest.mark.parametrize(
    ("kind", "right", "wrong"),
    [
        ("firm", "cluster:firm", "cluster:year"),
        ("time", "cluster:year", "cluster:firm"),
        ("factor", "cluster:year", "white"),
    ],
)
def test_a_placebo_exposes_the_wrong_clustering(kind, right, wrong):
    data = make_panel(firms=60, years=40).with_columns(y=pl.col("y") + pl.col("ind"))
    rho = 0.9 if kind == "firm" else 0.0
    report = panelse.placebo(data, "y ~ x", cluster="firm,year", kind=kind, rho=rho, reps=150)
    assert figures(report, right, "rejection_rate") < 0.13
    assert figures(report, wrong, "rejection_rate") > 0.25


def test_a_placebo_runs_in_any_model_unless_effects_absorb_it():
    report = panelse.placebo(make_panel(), "y ~ x | endog ~ z1 + z2", cluster="firm,year", reps=5)
    assert report.tidy()["mean_se"].is_not_null().all()
    with pytest.raises(panelse.DataError, match="absorb"):
        panelse.placebo(SAMPLE, "roa ~ pb | year", cluster="firm,year", kind="time")
