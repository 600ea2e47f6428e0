"""--estimate, tests of several terms, F, VIF and the points of a binned scatter."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.outliers_influence import variance_inflation_factor
from statsmodels.stats.weightstats import DescrStatsW

import panelse
from tests.helpers import PANEL, close, make_panel, matrix

DATA = make_panel()
ROWS = DATA.to_pandas()
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": ROWS["firm"]}, "use_t": True}
METHODS = "ols hc3 cluster cluster-max cr2:firm thompson:1 dk:2 fm fm-nw:1 fm-ar1 jackknife"
METHODS += " jackknife:firm block-jackknife block-jackknife:auto bootstrap:firm wild:firm wild"


def row(result, term, *fields):
    return result.tidy().filter(term=term).select(fields).to_numpy()


def test_a_function_of_the_coefficients_gets_the_delta_method(batching):
    fit = smf.wls("y ~ x * z", ROWS, weights=ROWS["w"]).fit(**CLUSTERED)
    weights = ROWS["w"] / ROWS["w"].mean()
    scale = DescrStatsW(ROWS["x"], weights, ddof=1).std / np.average(ROWS["y"], weights=weights)
    functions = {
        "x + 2 * z:x - 1": lambda b: b[1] + 2 * b[3] - 1,
        "100 * (exp(x) - 1)": lambda b: 100 * (np.exp(b[1]) - 1),
        "-x / (2 * z) ^ 2": lambda b: -b[1] / (2 * b[2]) ** 2,
        "sqrt(x) * log(Intercept)": lambda b: np.sqrt(b[1]) * np.log(b[0]),
        "x * sd(x) / mean(y)": lambda b: b[1] * scale,
    }
    asked = {f"e{i}": text for i, text in enumerate(functions)}
    found = panelse.fit(DATA, "y ~ x * z", weights="w", se="cluster:firm", estimate=asked)
    b = fit.params.to_numpy()
    for name, function in zip(asked, functions.values(), strict=True):
        gradient = np.array([function(b + 1e-20j * step).imag * 1e20 for step in np.eye(4)])
        expected = [function(b), np.sqrt(gradient @ fit.cov_params() @ gradient)]
        close(row(found, name, "estimate", "std_error"), [expected])


@pytest.mark.parametrize("method", METHODS.split())
def test_a_linear_estimate_or_test_is_a_term_of_the_model_written_otherwise(method):
    options = {"se": method, "cluster": "firm,year", "reps": 99, **PANEL}
    found = panelse.fit(DATA, "y ~ x + z", estimate={"total": "x + z"}, test="x + z = 0", **options)
    fields = ("estimate", "std_error", "statistic", "p_value", "conf_low")
    expected = row(panelse.fit(DATA, "y ~ x + I(z - x)", **options), "x", *fields)
    close(row(found, "total", *fields), expected, 1e-6)
    if method != "cr2:firm":  # its test takes the fewest degrees of freedom among the terms
        close(
            row(found, "x + z = 0", "statistic", "p_value"), [[expected[0, 2] ** 2, expected[0, 3]]]
        )


def test_text_that_names_a_term_is_its_coefficient_and_not_a_function():
    found = panelse.fit(DATA, "y ~ w + log(w)", se="ols", estimate={"twice": "2 * log(w)"})
    close(row(found, "twice", "estimate"), 2 * row(found, "log(w)", "estimate"))


def test_what_cannot_be_computed_is_empty_with_a_note():
    asked = {"ratio": "x / z", "undefined": "log(-abs(x))"}
    found = panelse.fit(DATA, "y ~ x + z", se="wild:firm,white", estimate=asked, reps=99)
    ratio = found.tidy().filter(term="ratio")
    assert ratio["p_value"].is_null().to_list() == [True, False]
    assert found.tidy().filter(term="undefined")["estimate"].is_null().all()
    assert "null on ratio" in " ".join(found.notes) and "undefined is" in " ".join(found.notes)
    z2 = panelse.fit(DATA, "y ~ x + z", se="z2", time="year", estimate="total = x + z")
    assert z2.tidy()["statistic"][-1] is None and "and not total" in z2.notes[0]


def test_the_difference_of_an_estimate_is_that_of_the_groups():
    data = DATA.with_columns(big=pl.col("firm") % 2)
    found = panelse.fit(
        data, "y ~ x", by="big", difference=True, se="white", estimate={"e": "exp(x)"}
    )
    (first, second, difference), errors = row(found, "e", "estimate", "std_error").T
    close(difference, second - first)
    close(errors[2], np.hypot(*errors[:2]), 1e-2)  # the groups are independent


@pytest.mark.parametrize(
    ("estimate", "message"),
    [
        ("e = x + q", "names 'q'"),
        ("x = 2 * x", "has a term's name"),
        ("e = 1 + sd(x)", "names no term"),
        ("e = x * sd(w)", "regressor or the outcome"),
        ("e = (x + z", "do not pair up"),
        ("e = x *", "expected a term"),
        ("x + z", "a name and ="),
    ],
)
def test_a_wrong_estimate_is_refused(estimate, message):
    with pytest.raises(panelse.PanelseError, match=message):
        panelse.fit(DATA, "y ~ x + z", estimate=estimate)


@pytest.mark.parametrize(
    ("test", "typed"),
    [
        ("both", "z, z1"),
        ("C(region)", "C(region)[1], C(region)[2], C(region)[3]"),
        ("lag(x, 1:2)", "lag(x), lag(x, 2)"),
    ],
)
def test_several_terms_alone_mean_that_all_are_zero(test, typed):
    formula, options = "y ~ lag(x, 1:2) + both + C(region)", {"set": {"both": "z + z1"}, **PANEL}
    found = panelse.fit(DATA, formula, test=[test, typed], se="white", **options)
    close(row(found, test, "statistic", "df"), row(found, typed, "statistic", "df"))


def test_f_and_the_largest_vif_are_those_of_statsmodels():
    found = panelse.fit(DATA, "y ~ x + z1 + endog", se="ols,cluster:firm", stats="f")
    model = smf.ols("y ~ x + z1 + endog", ROWS)
    expected = [[it.fvalue, it.f_pvalue] for it in (model.fit(), model.fit(**CLUSTERED))]
    close(row(found, "all slopes = 0", "statistic", "p_value"), expected)

    within = panelse.fit(DATA, "y ~ x + z1 + endog | firm", stats="vif", layout="models")
    x = matrix(DATA.select((pl.all() - pl.all().mean()).over("firm")), "x", "z1", "endog")
    largest = max(variance_inflation_factor(x, i) for i in range(3))
    close(json.loads(within.to_json())["models"][0]["vif"], largest)
    assert f"{largest:.2f}" in within.to_text() and "VIF" not in found.to_text()
    assert "slopes" not in within.to_text() + within.to_csv()


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_binned_scatter_has_the_means_of_residuals_from_explicit_dummies(weights, batching):
    w = ROWS[weights] if weights else pd.Series(np.ones(len(ROWS)))
    x, y = (
        smf.wls(f"{it} ~ z + C(firm)", ROWS, weights=w).fit().resid
        + np.average(ROWS[it], weights=w)
        for it in "xy"
    )
    bins = pd.qcut(x, 8, labels=False)
    result = panelse.fit(DATA, "y ~ z + x | firm", binscatter="x", bins=8, weights=weights)
    found = json.loads(result.to_json())["models"][0]["binscatter"]
    for name, values in (("x", x), ("y", y)):
        close(found[name], (w * values).groupby(bins).sum() / w.groupby(bins).sum())
    close([found["slope"], found["intercept"]], np.polyfit(x, y, 1, w=np.sqrt(w)))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("flag ~ x", {"model": "logit"}, "least squares only"),
        ("y ~ x | endog ~ z1", {}, "least squares only"),
        ("y ~ z", {}, "--binscatter names 'x'"),
    ],
)
def test_a_binned_scatter_needs_its_term_in_least_squares(formula, options, message):
    with pytest.raises(panelse.PanelseError, match=message):
        panelse.fit(DATA, formula, binscatter="x", **options)


def binned(formula, term="x", data=DATA):
    return json.loads(panelse.fit(data, formula, binscatter=term).to_json())["models"][0][
        "binscatter"
    ]


@pytest.mark.parametrize("controls", ["C(ind) - 1", "I(ind < 2) + I(ind >= 2) - 1"])
def test_dummies_that_span_the_constant_have_the_means_added_back(controls):
    found, expected = (binned(f"y ~ x + {it}") for it in (controls, controls.removesuffix("- 1")))
    for name in ("x", "y", "slope", "intercept"):
        close(found[name], expected[name])


@pytest.mark.parametrize("share", [0.04, 0.5, 0.96])
def test_a_value_that_many_rows_share_is_a_bin_by_itself(share):
    is_high = pl.col("z") > pl.col("z").quantile(1 - share)
    data = DATA.with_columns(d=1 * is_high, e=pl.when(is_high).then(9).otherwise("z"))
    found = binned("y ~ d", "d", data)
    close(found["y"], data.group_by("d").agg(pl.col("y").mean()).sort("d")["y"])
    if share > 1 / 20:
        points = binned("y ~ e", "e", data)
        close([points["x"][-1], points["y"][-1]], [9, found["y"][1]])


def test_a_call_is_not_a_term_in_one_model_and_a_function_in_another():
    formulas = ["y ~ w", "y ~ log(w)"]
    with pytest.raises(panelse.UsageError, match=r"write `log\(w\)`"):
        panelse.fit(DATA, formulas, estimate="effect = 0.1 * log(w)")
    found = panelse.fit(DATA, formulas, estimate="effect = 0.1 * `log(w)`", se="ols").tidy()
    effect, term = (found.filter(term=it)["estimate"].item() for it in ("effect", "log(w)"))
    close(effect, 0.1 * term)
