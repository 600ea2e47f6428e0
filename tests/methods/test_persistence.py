"""cluster-max, and the effective periods behind block-jackknife:auto."""

import json

import numpy as np
import polars as pl
import pytest

import panelse
from panelse.simulation.designs import ar1
from tests.brute_force import least_squares, same, sandwich
from tests.helpers import PANEL, close, figures, make_panel, matrix

FORMULA = "y ~ slow + z"


def persistent(years=70):
    data = make_panel(firms=12, years=years, gap=20)
    shocks = ar1(np.random.default_rng(4).normal(size=(years, 2)), 0.97)[data["year"] - 1990]
    return data.with_columns(slow=pl.Series(shocks[:, 0]), y=pl.col("y") + pl.Series(shocks[:, 1]))


DATA = persistent()


def effective_periods(data, weights=None):
    w = data[weights].to_numpy() if weights else None
    _, bread, scores = least_squares(matrix(data, "slow", "z"), data["y"].to_numpy(), w)
    firm, year = data["firm"].to_numpy(), data["year"].to_numpy()
    across = (np.abs(year[:, None] - year) == 1) & (~same(firm) | same(firm).all())
    r = (sandwich(bread, scores, across) / (2 * sandwich(bread, scores, same(year)))).diagonal()
    periods = len(set(year))
    phi = (r + (1 + 3 * r) / periods).clip(0, 0.99)
    return periods * (1 - phi) / (1 + phi)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("data", [DATA, DATA.filter(firm=100)], ids=["panel", "series"])
def test_each_term_gets_a_sixth_of_its_effective_periods_as_blocks(data, weights, batching):
    def fit(se):
        return panelse.fit(data, FORMULA, se=se, weights=weights, **PANEL)

    default = int(fit("block-jackknife").tidy()["method"][0].partition(":")[2])
    blocks = np.floor(effective_periods(data, weights) / 6 + 0.5).clip(3, default).astype(int)
    found = fit("block-jackknife:auto")
    assert len(set(blocks)) > 1
    (method,) = json.loads(found.to_json())["models"][0]["methods"]
    assert list(method["resampling"]["blocks"].values()) == blocks.tolist()
    for field in ("std_error", "df"):
        each = [figures(fit(f"block-jackknife:{q}"), field=field)[i] for i, q in enumerate(blocks)]
        close(figures(found, field=field), each)


def test_diagnose_shows_the_effective_periods():
    found = panelse.diagnose(DATA, FORMULA, cluster="firm,year").tidy()
    close(found.filter(statistic="effective_periods")["value"], effective_periods(DATA)[:2])


@pytest.mark.parametrize(
    ("options", "is_noted"),
    [
        ({"se": "dk:2"}, True),
        ({"se": "block-jackknife"}, True),
        ({"se": "dk:2", "drop": "slow"}, False),
        ({"se": "cluster:firm+year"}, False),
    ],
)
def test_a_note_names_a_shown_slope_with_few_effective_periods(options, is_noted):
    notes = " ".join(panelse.fit(DATA, FORMULA, **options, **PANEL).notes)
    assert ("slow has" in notes and "block-jackknife:auto" in notes) == is_noted


@pytest.mark.parametrize("seed", range(4))
def test_cluster_max_is_the_largest_of_the_three_with_the_two_way_df(seed):
    data = make_panel(seed, firms=6, years=5)
    methods = ["cluster:firm", "cluster:year", "cluster:firm+year", "cluster-max:firm+year"]
    found = panelse.fit(data, "z1 ~ w + region + market", se=methods, weights="w")
    close(figures(found, methods[3]), np.nanmax([figures(found, it) for it in methods[:3]], axis=0))
    assert set(figures(found, methods[3], "df")) == {4}
    with pytest.raises(panelse.UsageError, match="no covariance matrix"):
        found.vcov(methods[3])


def test_all_leaves_cluster_max_out():
    found = panelse.fit(DATA, FORMULA, cluster="firm,year", se="all").tidy()
    assert not found["method"].str.contains("max").any()
