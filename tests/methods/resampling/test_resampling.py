import itertools

import numpy as np
import polars as pl
import pytest

import panelse
from tests import brute_force as brute
from tests.helpers import close, dummies, figures, make_panel, matrix, same_results

CASES = [
    ("y ~ x + z", {}),
    ("y ~ x + z", {"weights": "w"}),
    ("y ~ x + z | firm", {}),
    ("y ~ x + z | year", {}),
    ("y ~ x + z | firm + year", {"weights": "w"}),
    ("y ~ x | year | endog ~ z1 + z2", {}),
    ("y ~ x | endog ~ z1 + z2", {"model": "gmm"}),
    ("flag ~ x + z", {"model": "probit"}),
    ("count ~ x | year", {"model": "poisson"}),
]


def estimate(data, formula, options):
    fitted = panelse.fit(data, formula, se="white", keep_singletons=True, **options)
    return figures(fitted, field="estimate")


def leave_out(data, columns, formula, options):
    groups = data.select(pl.struct(columns).rank("dense")).to_series()
    whole = estimate(data, formula, options)
    changes = np.array(
        [estimate(data.filter(groups != g), formula, options) - whole for g in groups.unique()]
    )
    return (len(changes) - 1) / len(changes) * changes.T @ changes


@pytest.mark.parametrize(("formula", "options"), CASES)
def test_jackknife_equals_refitting_without_each_cluster(formula, options, monkeypatch):
    data = make_panel(firms=12, years=8)
    expected = leave_out(data, ["firm"], formula, options)
    for batch in ("1000", "29"):
        monkeypatch.setenv("PANELSE_BATCH_ROWS", batch)
        result = panelse.fit(data, formula, se="jackknife:firm", **options)
        close(result.vcov("jackknife:firm"), expected, 1e-6)


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ x | firm + year"])
def test_multiway_jackknife_takes_the_largest_of_three(formula):
    data = make_panel(3, firms=8, years=6, repeats=0.5)
    firm, year, cell = (
        leave_out(data, by, formula, {}).diagonal() for by in (["firm"], ["year"], ["firm", "year"])
    )
    result = panelse.fit(data, formula, se="jackknife:firm+year")
    close(figures(result) ** 2, np.max([firm, year, firm + year - cell], axis=0))
    with pytest.raises(panelse.UsageError, match="term by term"):
        result.vcov("jackknife:firm+year")


@pytest.mark.parametrize(("formula", "options"), CASES)
def test_pairs_bootstrap_equals_refitting_on_the_same_draws(formula, options):
    data = make_panel(firms=12, years=8)
    firms = data.sort("firm").partition_by("firm")
    random = np.random.default_rng([7, 0])
    draws = [pl.concat([firms[i] for i in random.integers(12, size=12)]) for _ in range(8)]
    expected = np.cov(np.array([estimate(draw, formula, options) for draw in draws]).T)
    result = panelse.fit(data, formula, se="bootstrap:firm", reps=8, seed=7, **options)
    close(result.vcov("bootstrap:firm"), expected, 1e-6)


def with_lone_industries(lone):
    """The industries in `lone` have one firm each."""
    industry = pl.col("firm").replace_strict(lone, default=1 + pl.col("firm") % 2)
    flag = pl.col("y") > pl.col("y").median().over("firm")  # no firm predicts it perfectly
    data = make_panel(firms=14, fill=1)
    return data.with_columns(ind=industry, d=1 * (pl.col("firm") == 105), flag=flag)


def estimates_by_term(data, formula, options, terms, base):
    """NaN for a term that is absent and, without the base level, for all but x."""
    tidy = panelse.fit(data, formula, se="ols", **options).tidy()
    found = dict(tidy.select("term", "estimate").rows())
    has_base = base in data["ind"]
    return [found.get(t, np.nan) if has_base or t in ("x", "d") else np.nan for t in terms]


SPARSE = [
    ("y ~ x + d + C(ind)", {"weights": "w"}),
    ("y ~ x + d + C(ind) | year", {}),
    ("y ~ d + C(ind) | x ~ z1 + endog", {}),
    ("flag ~ x + d + C(ind)", {"model": "logit"}),
    ("count ~ x + d + C(ind)", {"model": "poisson"}),
]


@pytest.mark.parametrize("lone", [{100: 7, 101: 8}, {100: 0}])
@pytest.mark.parametrize(("formula", "options"), SPARSE)
def test_a_draw_counts_for_every_term_that_it_can_estimate(formula, options, lone):
    data = with_lone_industries(lone)
    drawing = {"reps": 12, "seed": 7, "keep_degenerate": True}
    result = panelse.fit(data, formula, se="jackknife:firm,bootstrap:firm", **drawing, **options)

    def refit(rows):
        return estimates_by_term(rows, formula, options, result.terms(), data["ind"].min())

    changes = np.array([refit(data.filter(pl.col("firm") != 100 + g)) for g in range(14)])
    expected = np.sqrt(13 / 14 * np.sum((changes - refit(data)) ** 2, axis=0))
    close(figures(result, "jackknife:firm"), expected, 1e-6)
    assert np.isfinite(expected[result.terms().index("x")])
    assert any(
        note.startswith("jackknife:firm gives no standard error for d") for note in result.notes
    )

    firms, random = data.sort("firm").partition_by("firm"), np.random.default_rng([7, 0])
    draws = [pl.concat([firms[i] for i in random.integers(14, size=14)]) for _ in range(12)]
    expected = np.nanstd([refit(draw) for draw in draws], axis=0, ddof=1)
    noise = 1e-9 * np.abs(refit(data))
    found = figures(result, "bootstrap:firm")
    close(found[expected > noise], expected[expected > noise], 1e-6)


def test_strict_minds_only_the_errors_of_terms_that_are_shown():
    data, options = with_lone_industries({100: 7}), {"se": "jackknife:firm", "strict": True}
    assert np.isfinite(figures(panelse.fit(data, "y ~ x + C(ind)", keep="x", **options))).all()
    with pytest.raises(panelse.DataError, match=r"--strict.*C\(ind\)\[7\]"):
        panelse.fit(data, "y ~ x + C(ind)", **options)


def test_a_rare_dummy_in_a_large_sample_is_still_seen_to_be_lost():
    random = np.random.default_rng(0)
    firm = np.repeat(np.arange(20), 15_000)
    data = pl.DataFrame({"firm": firm, "x": random.normal(size=len(firm))}).with_columns(
        y=random.normal(size=len(firm)), d=1 * (pl.int_range(pl.len()) < 2)
    )
    errors = figures(panelse.fit(data, "y ~ d + x", se="jackknife:firm"))
    assert np.isnan(errors).tolist() == [True, False, False]


def test_draws_depend_on_the_seed_and_not_on_the_row_order():
    data, options = make_panel(), {"se": "bootstrap,wild", "cluster": "firm,year", "reps": 99}
    result = panelse.fit(data, "y ~ x", **options)
    same_results(result, panelse.fit(data.reverse(), "y ~ x", **options))
    assert figures(result)[0] != figures(panelse.fit(data, "y ~ x", seed=1, **options))[0]


def naive_wild(x, y, w, clusters, draws, null):
    """The p-value for the first coefficient, refitting every draw. Draws are on clusters[0]."""

    def t_statistic(outcome):
        b, bread, scores = brute.least_squares(x, outcome, w)
        variance = brute.sandwich(bread, scores, brute.any_shared(*clusters))[0, 0]
        return (b[0] - null) / np.sqrt(variance) if variance > 0 else np.nan

    fitted = null * x[:, 0] + x[:, 1:] @ brute.least_squares(x[:, 1:], y - null * x[:, 0], w)[0]
    codes = np.unique(clusters[0], return_inverse=True)[1]
    found = np.array([t_statistic(fitted + v[codes] * (y - fitted)) for v in draws])
    return np.mean(np.abs(found[np.isfinite(found)]) >= abs(t_statistic(y)) - 1e-9)


@pytest.mark.parametrize("clusters", [["firm"], ["firm", "year"]])
@pytest.mark.parametrize("effects", [[], ["firm"], ["year"], ["firm", "year"]])
def test_wild_bootstrap_equals_a_naive_loop_over_every_draw(clusters, effects, batching):
    data = make_panel(6, firms=7, years=9, repeats=0.4)
    formula = "y ~ z + x" + (" | " + " + ".join(effects)) * bool(effects)
    result = panelse.fit(
        data, formula, se="wild", cluster=clusters, ssc="none", weights="w", level=0.9
    )
    x = np.hstack([matrix(data, "z", "x"), *(dummies(data, e)[:, 1:] for e in effects)])
    draws = np.array(list(itertools.product([-1.0, 1.0], repeat=7)))
    ids = [data[name].to_numpy() for name in clusters]

    def p_value(null):
        return naive_wild(x, data["y"].to_numpy(), data["w"].to_numpy(), ids, draws, null)

    row = result.tidy().row(0, named=True)
    close(row["p_value"], p_value(0.0))
    assert row["df"] is None
    for limit, outwards in ((row["conf_low"], -1e-6), (row["conf_high"], 1e-6)):
        assert p_value(limit - outwards) > 0.1 >= p_value(limit + outwards)


def test_webb_weights_equal_a_naive_loop_on_the_same_draws():
    data = make_panel(2, firms=6)
    result = panelse.fit(data, "y ~ z + x", se="wild:firm", wild_weights="webb", reps=299, seed=3)
    points = np.array([-(1.5**0.5), -1, -(0.5**0.5), 0.5**0.5, 1, 1.5**0.5])
    draws = points[np.random.default_rng([3, 0]).integers(6, size=(299, 6))]
    expected = naive_wild(
        matrix(data, "z", "x"), data["y"].to_numpy(), None, [data["firm"].to_numpy()], draws, 0.0
    )
    close(figures(result, field="p_value")[0], expected)


def test_too_few_clusters_leave_the_wild_interval_unbounded():
    result = panelse.fit(make_panel(firms=4), "y ~ x", se="wild:firm")
    assert result.tidy()["conf_low"].is_null().all() and "webb" in result.notes[0]


def test_methods_say_where_they_do_not_apply():
    with pytest.raises(panelse.DataError, match="ordinary least squares only"):
        panelse.fit(make_panel(), "flag ~ x", model="logit", se="wild:firm")
    with pytest.raises(panelse.DataError, match="not nested in year"):
        panelse.fit(make_panel(firms=1100, years=3, fill=1), "y ~ x | firm", se="bootstrap:year")
