"""Many dummies in compact form give what the same columns give when the file holds them."""

import numpy as np
import polars as pl
import pytest

import panelse
from panelse.engine.compact import Compact
from panelse.engine.sums import GroupSums
from tests.helpers import PANEL, close, figures, make_panel

METHODS = "ols,white,cluster:firm,cluster:firm+year,cluster:ind+region,thompson:1,jackknife:region"


@pytest.fixture
def uses(monkeypatch):
    """The batches whose scores were summed in compact form."""
    calls, sums = [], Compact.sums
    monkeypatch.setattr(Compact, "sums", lambda *args: calls.append(args) or sums(*args))
    return calls


@pytest.mark.parametrize("repeats", [0, 0.5])
@pytest.mark.parametrize(
    ("outcome", "rest", "options"),
    [
        ("I(y + 1e7)", "I(x + 1e7) + z:C(region)", {}),
        ("y", "x + offset(z)", {"weights": "w"}),
        ("y", "x - 1", {}),
        ("flag", "x + I(z > 0)", {"model": "logit", "weights": "w"}),
        ("flag", "x", {"model": "probit"}),
        ("count", "x + offset(log(w))", {"model": "poisson", "weights": "w"}),
    ],
)
def test_compact_dummies_equal_dense_ones(outcome, rest, options, repeats, uses, batching):
    data = make_panel(firms=40, years=14, repeats=repeats, fill=0.9)
    years = {f"d{it}": (pl.col("year") == it).cast(float) for it in range(1990, 2004)}
    industries = {f"i{it}": (pl.col("ind") == it).cast(float) for it in range(1, 5)}
    written = " + ".join([*list(years)[not rest.endswith("- 1") :], *industries])
    options = {"se": METHODS, **options, **PANEL}
    dense = panelse.fit(
        data.with_columns(**years, **industries), f"{outcome} ~ {written} + {rest}", **options
    )
    assert not uses
    found = panelse.fit(data, f"{outcome} ~ C(year) + C(ind) + {rest}", **options)
    assert uses
    for field in ("estimate", "std_error"):
        close(figures(found, field=field), figures(dense, field=field), 1e-6)


def test_collinear_dummies_are_still_found_and_separated_levels_dropped(uses):
    data = make_panel(firms=30).with_columns(flag=pl.when(firm=100).then(0.0).otherwise("flag"))
    found = panelse.fit(data, "flag ~ x + C(firm) + C(ind)", model="logit", cluster="year")
    absorbed = panelse.fit(data, "flag ~ x | firm", model="logit", cluster="year")
    close(found.tidy().filter(term="x")["std_error"], figures(absorbed), 1e-6)
    assert "C(firm)[100]" in found.notes[0] and "collinear: C(ind)" in found.notes[1]


@pytest.mark.parametrize("order", [np.sort, np.asarray])
def test_merged_sums_are_those_of_all_the_rows(order):
    random = np.random.default_rng(0)
    codes, values = order(random.integers(6, size=60)), random.normal(size=(3, 60))
    pieces = [GroupSums.of(codes[it], values[:, it]) for it in np.split(np.arange(60), 15)]
    close(GroupSums.merge(pieces).sums, [np.bincount(codes, it) for it in values])
