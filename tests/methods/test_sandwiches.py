import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelse
from tests import brute_force as brute
from tests.helpers import PANEL, close, figures, make_panel, matrix, same_results

LAGGED = ["thompson", "chs", "hh", "dk", "nw", "dka"]


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    repeats=st.sampled_from([0.0, 0.7]),
    gap=st.sampled_from([None, 4]),
    order=st.sampled_from(["shuffled", "firm", "year"]),
    batch=st.sampled_from([13, 60, 10_000]),
    lags=st.integers(0, 5),
    ssc=st.sampled_from(["each", "min", "none"]),
    weighted=st.booleans(),
)
def test_lagged_methods_equal_the_sum_over_pairs(
    seed, repeats, gap, order, batch, lags, ssc, weighted
):
    data = make_panel(seed, firms=12, repeats=repeats, gap=gap, order=order)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PANELSE_BATCH_ROWS", str(batch))
        weights = "w" if weighted else None
        result = panelse.fit(
            data, "y ~ x + z", se=LAGGED, lags=lags, ssc=ssc, weights=weights, **PANEL
        )
    w = data["w"].to_numpy() if weighted else None
    b, bread, scores = brute.least_squares(matrix(data, "x", "z"), data["y"].to_numpy(), w)
    a = (len(data) - 1) / (len(data) - 3)
    for method in LAGGED:
        pairs = brute.pair_weights(
            method, lags, *matrix(data, "firm", "year", constant=False).T, ssc, a
        )
        close(result.vcov(f"{method}:{lags}"), brute.sandwich(bread, scores, pairs))
        close(figures(result, f"{method}:{lags}", "estimate"), b)


@pytest.mark.parametrize("spec", ["firm", "firm+year", "ind+year+region", "ind^year+firm+region"])
@pytest.mark.parametrize("repeats", [0.0, 1.0])
def test_multiway_clustering_counts_each_linked_pair_once(spec, repeats, batching):
    data = make_panel(1, repeats=repeats)
    result = panelse.fit(data, "y ~ x + z", se=f"cluster:{spec}", ssc="none")
    _, bread, scores = brute.least_squares(matrix(data, "x", "z"), data["y"].to_numpy())
    ids = [data.select(pl.concat_str(d.split("^"), separator="/")) for d in spec.split("+")]
    pairs = brute.any_shared(*(frame.to_series().to_numpy() for frame in ids))
    close(result.vcov(f"cluster:{spec}"), brute.sandwich(bread, scores, pairs))


def test_lag_zero_gives_the_plain_methods():
    se = "thompson:0,chs:0,cluster:firm+year,hh:0,dk:0,cluster:year,nw:0,white"
    vcov = panelse.fit(make_panel(), "y ~ x", se=se, **PANEL).vcov
    for lagged, plain in [
        ("thompson", "cluster:firm+year"),
        ("chs", "cluster:firm+year"),
        ("hh", "cluster:year"),
        ("dk", "cluster:year"),
        ("nw", "white"),
    ]:
        close(vcov(f"{lagged}:0"), vcov(plain))


def test_results_do_not_depend_on_row_order_or_the_names_of_ids():
    data = make_panel(2, repeats=0.5)
    renamed = data.reverse().with_columns(firm="F" + (7919 * pl.col("firm") % 1009).cast(pl.String))
    options = {"cluster": ["firm", "year"], "se": "all"}
    same_results(
        panelse.fit(data, "y ~ x + z", **options), panelse.fit(renamed, "y ~ x + z", **options)
    )


def test_slope_statistics_do_not_depend_on_units():
    data = make_panel(3)
    rescaled = data.with_columns(
        x=pl.col("x") * 1e-12, z=pl.col("z") * 1e9 + 1e14, y=pl.col("y") * 1e6
    )
    options = {"cluster": ["firm", "year"], "se": "all,jackknife", "drop": "Intercept"}
    one, other = (panelse.fit(d, "y ~ x + z", **options) for d in (data, rescaled))
    close(figures(one, field="statistic"), figures(other, field="statistic"), 1e-7)


def test_auto_lag_follows_andrews_rule():
    data = make_panel(4, years=60).with_columns(
        y=pl.col("y") + 3 * (pl.col("year") / 5).sin(),
        x=pl.col("x") + 3 * (pl.col("year") / 7).cos(),
    )
    _, _, scores = brute.least_squares(matrix(data, "x", "z"), data["y"].to_numpy())
    sums = np.array(
        [scores[data["year"].to_numpy() == t, :2].sum(axis=0) for t in range(1990, 2050)]
    )
    rho = (sums[1:] * sums[:-1]).sum(axis=0) / (sums[:-1] ** 2).sum(axis=0)
    ratio = (rho**2 / (1 - rho) ** 4).sum() / ((1 - rho**2) ** 2 / (1 - rho) ** 4).sum()
    lag = int(1.8171 * (60 * ratio) ** (1 / 3))
    result = panelse.fit(data, "y ~ x + z", se=f"dk:auto,dk:{lag},chs:auto", **PANEL)
    assert lag > 3
    assert result.tidy()["method"].unique(maintain_order=True).to_list() == [
        f"dk:{lag}",
        f"chs:{lag}",
    ]
    close(result.vcov("dk:auto"), result.vcov(f"dk:{lag}"))


def test_a_negative_variance_is_blank_until_repaired():
    data, formula, method = make_panel(5), "y ~ x + C(year)", "cluster:firm+year"
    blank = panelse.fit(data, formula, se=method, keep_degenerate=True)
    negative = blank.vcov(method).diagonal() < 0
    assert negative.any() and not negative.all()
    assert (np.isnan(figures(blank)) == negative).all()
    assert "nan" not in repr(blank).lower() and "negative variance" in repr(blank)

    repaired = panelse.fit(data, formula, se=method, psd="repair", keep_degenerate=True)
    values, vectors = np.linalg.eigh(blank.vcov(method))
    close(repaired.vcov(method), vectors * np.maximum(values, 0) @ vectors.T, 1e-6)
    assert "†" in repaired.to_text()


def test_a_variance_that_is_zero_by_construction_gives_no_statistic():
    result = panelse.fit(make_panel(), "y ~ C(year)", se="cluster:year")
    assert result.tidy()["statistic"].is_null().all()


@pytest.mark.parametrize("method", ["thompson:11", "hh:11", "dk:12"])
def test_lags_across_the_whole_panel_are_refused(method):
    with pytest.raises(panelse.DataError, match="12 periods"):
        panelse.fit(make_panel(), "y ~ x", se=method, **PANEL)


def test_a_short_panel_loses_the_default_lag_column_but_not_one_asked_for():
    data = make_panel(years=3)
    result = panelse.fit(data, "y ~ x", cluster="firm,year")
    assert "thompson:2" not in result.tidy()["method"] and "thompson:2" in result.notes[0]
    with pytest.raises(panelse.DataError):
        panelse.fit(data, "y ~ x", cluster="firm,year", lags=2)


@pytest.mark.parametrize(
    ("formula", "reason"),
    [("y ~ x + I(w == 1) | firm", "leverage 1"), ("y ~ x + I(w == 1)", "leverage 1")],
)
def test_hc3_refuses_where_it_cannot_be_right(formula, reason):
    data = make_panel().with_columns(w=pl.int_range(pl.len()))
    with pytest.raises(panelse.DataError, match=reason):
        panelse.fit(data, formula, se="hc3")
    assert "hc3" not in panelse.fit(data, formula, se="all").tidy()["method"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("outcome", "model"), [("y", "ols"), ("count", "poisson")])
def test_the_automatic_lag_is_the_same_beside_time_dummies_and_time_effects(outcome, model, seed):
    options = {"se": "dk:auto,nw:auto,chs:auto,dka:auto", "model": model, "keep": "x"}
    written, absorbed = (
        panelse.fit(
            make_panel(seed, years=30), f"{outcome} ~ x {it}", cluster="firm,year", **options
        )
        for it in ("+ C(year)", "| year")
    )
    assert written.tidy()["method"].equals(absorbed.tidy()["method"])
