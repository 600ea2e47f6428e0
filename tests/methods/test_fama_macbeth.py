import json

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf

import panelse
from tests.helpers import PANEL, close, figures, make_panel, same_results

TERMS = ["x", "z", "Intercept"]


def by_group(data, column, formula="y ~ x + z", fit=smf.ols, **options):
    groups = data.to_pandas().groupby(column)
    return {key: fit(formula, rows).fit(**options) for key, rows in groups if len(rows) > 3}


def mean_and_error(values):
    values = np.array(values)
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))


def check(result, method, fits, terms=TERMS):
    estimate, error = mean_and_error([fit.params[terms] for fit in fits.values()])
    close(figures(result, method, "estimate"), estimate, 1e-6)
    close(figures(result, method), error, 1e-6)
    assert set(figures(result, method, "n_obs")) == {sum(fit.nobs for fit in fits.values())}


def check_z2(result, method, fits, terms=TERMS):
    mean, error = mean_and_error([fit.tvalues[terms] for fit in fits.values()])
    close(figures(result, method, "statistic"), mean / error, 1e-6)
    assert np.isnan(figures(result, method)).all()


@pytest.mark.parametrize(("suffix", "column"), [("", "year"), ("-i", "firm")])
def test_equals_one_regression_for_each_group(suffix, column, batching):
    data = make_panel(repeats=0.3)
    result = panelse.fit(data, "y ~ x + z", se=[f"fm{suffix}", f"z2{suffix}"], **PANEL)
    fits = by_group(data, column)
    check(result, f"fm{suffix}", fits)
    check_z2(result, f"z2{suffix}", fits)
    groups = json.loads(result.to_json())["models"][0]["methods"][0]["groups"]
    close(groups["mean_r2"], np.mean([fit.rsquared for fit in fits.values()]))


def test_weights_apply_within_groups_and_no_intercept_is_honoured():
    data = make_panel()
    result = panelse.fit(data, "y ~ x + z - 1", se="fm,z2", weights="w", **PANEL)
    fits = by_group(data, "year", "y ~ x + z - 1", lambda f, d: smf.wls(f, d, weights=d["w"]))
    check(result, "fm", fits, ["x", "z"])
    check_z2(result, "z2", fits, ["x", "z"])


@pytest.mark.parametrize("effects", [["ind"], ["ind", "region"], ["year"]])
def test_effects_are_absorbed_within_each_group(effects, batching):
    data = make_panel(firms=40, years=6)
    result = panelse.fit(data, "y ~ x + z | " + " + ".join(effects), se="fm,z2", **PANEL)
    fits = by_group(data, "year", "y ~ x + z + " + " + ".join(f"C({e})" for e in effects))
    check(result, "fm", fits, ["x", "z"])
    check_z2(result, "z2", fits, ["x", "z"])


def test_a_period_with_too_few_rows_is_skipped_and_breaks_the_lags():
    data = make_panel().filter((pl.col("year") != 1994) | (pl.int_range(pl.len()).over("year") < 3))
    result = panelse.fit(data, "y ~ x + z", se="fm,fm-nw:1,fm-ar1,fm-ar1-finite", **PANEL)
    fits = by_group(data, "year")
    check(result, "fm", fits)
    assert any("skipped 1 of 12" in note for note in result.notes)

    b = {year: fit.params[TERMS].to_numpy() for year, fit in fits.items()}
    mean, error = mean_and_error(list(b.values()))
    before, after = np.array([(b[t], b[t + 1]) for t in b if t + 1 in b]).transpose(1, 0, 2)
    covariance = ((before - mean) * (after - mean)).sum(axis=0)
    close(figures(result, "fm-nw:1"), np.sqrt(error**2 + covariance / (11 * 10)))
    theta = np.array([np.corrcoef(before[:, j], after[:, j])[0, 1] for j in range(3)])
    close(figures(result, "fm-ar1"), error * np.sqrt((1 + theta) / (1 - theta)))
    finite = 1 + 2 * sum((1 - k / 11) * theta**k for k in range(1, 11))
    close(figures(result, "fm-ar1-finite"), error * np.sqrt(finite))


def late_industries():
    """Industry 4 and the dummy appear in 1993, and the base industry leaves after 1998."""
    year, ind = pl.col("year"), pl.col("ind")
    data = make_panel(firms=150).filter((ind != 4) | (year > 1992), (ind != 0) | (year < 1999))
    return data.with_columns(d=1.0 * (pl.col("z") > 0) * (year > 1992))


@pytest.mark.parametrize(("model", "fit"), [("ols", smf.ols), ("poisson", smf.poisson)])
def test_each_term_is_averaged_over_the_groups_that_estimate_it(model, fit, batching):
    data, options = late_industries(), {"model": model, "dist": "t", **PANEL}
    result = panelse.fit(data, "count ~ x + d + C(ind)", se="fm,z2,fm-ar1", **options)
    estimates, statistics = ({term: [] for term in result.terms()} for _ in range(2))
    for year, rows in data.to_pandas().groupby("year"):
        fitted = fit("count ~ x + C(ind)" + " + d" * (year > 1992), rows).fit(disp=0)
        for name in fitted.params.index:
            if year < 1999 or name in ("x", "d"):
                estimates[name.replace("T.", "")].append(fitted.params[name])
                statistics[name.replace("T.", "")].append(fitted.tvalues[name])
    means, errors = np.array(list(map(mean_and_error, estimates.values()))).T
    close(figures(result, "fm", "estimate"), means, 1e-6)
    close(figures(result, "fm"), errors, 1e-6)
    assert figures(result, "fm", "df").tolist() == [11, 8, 8, 8, 8, 5, 8]
    z2 = [mean / error for mean, error in map(mean_and_error, statistics.values())]
    close(figures(result, "z2", "statistic"), z2, 1e-6)
    theta = np.array([np.corrcoef(b[:-1], b[1:])[0, 1] for b in estimates.values()])
    close(figures(result, "fm-ar1"), errors * np.sqrt((1 + theta) / (1 - theta)), 1e-5)
    assert any("d in 9" in note and "C(ind)[4] in 6" in note for note in result.notes)


def test_a_test_needs_terms_from_the_same_groups():
    data, formula = late_industries(), "y ~ x + d + C(ind)"
    result = panelse.fit(data, formula, se="fm", test="C(ind)[1] = C(ind)[2]", **PANEL)
    assert figures(result, field="df")[-1] == 8
    with pytest.raises(panelse.DataError, match="different year groups"):
        panelse.fit(data, formula, se="fm", test="d = C(ind)[2]", **PANEL)


@pytest.mark.parametrize("model", ["ols", "poisson"])
@pytest.mark.parametrize("copy", [0.0, pl.col("x"), 2.5 * (pl.col("ind") == 1)])
def test_a_group_in_which_another_regressor_is_collinear_is_skipped(copy, model):
    data = make_panel(firms=60).with_columns(
        z=pl.when(pl.col("year") > 1992).then("z").otherwise(copy)
    )
    options = {"se": "fm", "model": model, **PANEL}
    same_results(
        panelse.fit(data, "count ~ z + x + C(ind)", **options),
        panelse.fit(data, "count ~ z + x + C(ind)", where="year > 1992", **options),
    )


@pytest.mark.parametrize("model", ["ols", "poisson"])
def test_a_market_wide_regressor_has_no_estimate(model, batching):
    options = {"se": "fm", "model": model, **PANEL}
    with_market = panelse.fit(make_panel(), "count ~ x + market", **options)
    without = panelse.fit(make_panel(), "count ~ x", **options)
    close(figures(with_market)[[0, 2]], figures(without))
    assert np.isnan(figures(with_market, field="estimate")[1])
    assert any("market" in note for note in with_market.notes)


def test_groups_of_very_different_scale_keep_their_digits(batching):
    size = 10.0 ** (pl.col("firm") % 9 - 4)
    data = make_panel().with_columns(x=(5 + pl.col("x")) * size)
    check(panelse.fit(data, "y ~ x + z", se="fm-i", **PANEL), "fm-i", by_group(data, "firm"))


def test_a_likelihood_model_is_fitted_in_each_group(batching):
    data = make_panel(firms=120, years=5)
    result = panelse.fit(data, "flag ~ x + z", model="logit", se="fm,z2", **PANEL)
    fits = by_group(data, "year", "flag ~ x + z", smf.logit, disp=0)
    check(result, "fm", fits)
    check_z2(result, "z2", fits)


def test_no_usable_group_is_an_error():
    with pytest.raises(panelse.DataError, match="fewer than two groups"):
        panelse.fit(make_panel(years=3), "y ~ x + z", se="fm-i", **PANEL)


@pytest.mark.parametrize("model", ["ols", "poisson"])
@pytest.mark.parametrize("terms", ["x * market", "x:post + x", "xpost + x", "x * market + x:post"])
def test_a_multiple_of_a_regressor_in_every_period_is_taken_up_by_it(model, terms):
    data = make_panel(firms=40).with_columns(post=1.0 * (pl.col("year") > 1995))
    data = data.with_columns(xpost=pl.col("x") * pl.col("post"))
    options = {"model": model, "se": "fm", "time": "year", "keep": "x,z"}
    found = panelse.fit(data, f"count ~ {terms} + z", **options)
    same_results(found, panelse.fit(data, "count ~ x + z", **options))
    assert any("multiple of another regressor" in note for note in found.notes)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + market", "y ~ x * market"])
def test_a_difference_counts_only_the_periods_that_both_sides_count(formula):
    data = make_panel(fill=1).with_columns(big=pl.col("firm") % 2)
    data = data.filter((pl.col("year") != 1993) | (pl.col("big") == 0) | (pl.col("firm") < 104))
    found = panelse.fit(data, formula, by="big", difference=True, se="fm", time="year").tidy()
    sides = data.filter(pl.col("year") != 1993).group_by("year", "big")
    slopes = sides.agg(b=pl.cov("x", "y") / pl.var("x")).sort("year", "big")["b"].to_numpy()
    differences = slopes[1::2] - slopes[::2]
    row = found.filter(group="difference", term="x").select("estimate", "std_error", "df").row(0)
    close(row, [differences.mean(), differences.std(ddof=1) / np.sqrt(11), 10])
