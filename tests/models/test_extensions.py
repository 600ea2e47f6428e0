"""Offsets, slopes for each group, binary models with effects, margins and first stages."""

import json

import numpy as np
import polars as pl
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels.iv import IVGMM

import panelse
from tests.helpers import PANEL, close, figures, make_panel, matrix, same_results

DATA = make_panel(firms=30, years=14, repeats=0.3).with_columns(d=1 * (pl.col("z1") > 0))
FAMILIES = {
    "poisson": ("count", sm.families.Poisson()),
    "logit": ("flag", sm.families.Binomial()),
    "probit": ("flag", sm.families.Binomial(sm.families.links.Probit())),
}


def document(result, model=0):
    return json.loads(result.to_json())["models"][model]


@pytest.mark.parametrize("effects", ["", "| ind + region"])
@pytest.mark.parametrize("model", FAMILIES)
def test_an_offset_matches_statsmodels(model, effects, batching):
    outcome, family = FAMILIES[model]
    offset, frame = 3 + np.log(DATA["w"].to_numpy()), DATA.to_pandas()
    dummies = " + C(ind) + C(region)" * bool(effects)
    theirs, null = (
        smf.glm(f"{outcome} ~ {terms}", frame, family=family, offset=offset).fit(
            method="newton", tol=1e-12
        )
        for terms in (f"x{dummies}", "1")
    )
    formula = f"{outcome} ~ offset(log(w)) + x + offset(3) {effects}"
    ours = panelse.fit(DATA, formula, model=model, se="ols")
    close(
        ours.tidy().select("estimate", "std_error").row(0),
        [theirs.params["x"], theirs.bse["x"]],
        1e-6,
    )
    close(document(ours)["statistics"]["pseudo_r2"], 1 - theirs.llf / null.llf, 1e-6)


@pytest.mark.parametrize(("model", "outcome"), [("ols", "y"), ("tobit", "y"), ("ologit", "rating")])
def test_an_offset_of_a_regressor_lowers_its_slope_by_as_much(model, outcome):
    options = {"model": model, "se": "cluster:firm,fm,jackknife:ind", "time": "region"}
    plain = panelse.fit(DATA, f"{outcome} ~ x + z", **options).tidy()
    moved = panelse.fit(DATA, f"{outcome} ~ x + z + offset(x / 2)", **options).tidy()
    close(moved["estimate"], plain["estimate"] - 0.5 * (plain["term"] == "x"), 1e-6)
    close(moved["std_error"], plain["std_error"], 1e-6)


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("y", {"weights": "w", "se": "ols,white,jackknife:firm,jackknife:year"}),
        ("count", {"model": "poisson"}),
    ],
)
def test_slopes_for_each_group_equal_interactions(outcome, options, batching):
    # Within one industry z never varies, so that slope cannot be estimated and does not count.
    data = DATA.with_columns(z=pl.when(pl.col("ind") == 2).then(1.5).otherwise("z"))
    found = panelse.fit(data, f"{outcome} ~ x | ind[year, z] + region", **options)
    spelled = f"{outcome} ~ x + C(ind) + year:C(ind) + z:C(ind) + C(region)"
    same_results(found, panelse.fit(data, spelled, keep="x", **options), 1e-6)


def test_slopes_count_in_k_unless_their_effect_is_nested():
    def factor(se, **options):
        formula = "y ~ x | firm[z]"
        scaled, plain = (
            panelse.fit(DATA, formula, se=se, ssc=ssc, **options) for ssc in ("each", "none")
        )
        return (figures(scaled) / figures(plain))[0] ** 2

    n = DATA.height
    close(factor("cluster:firm"), 30 / 29 * (n - 1) / (n - 2))
    close(factor("cluster:year"), 14 / 13 * (n - 1) / (n - 61))
    close(factor("cluster:firm", like="reghdfe"), 30 / 29 * (n - 1) / (n - 32))


@pytest.mark.parametrize("model", ["logit", "probit"])
@pytest.mark.parametrize("effects", [["firm"], ["firm", "year"], ["firm", "year", "region"]])
def test_binary_models_absorb_effects_as_dummies_would(model, effects, batching):
    data = DATA.with_columns(flag=pl.when(pl.col("firm") == 100).then(1.0).otherwise("flag"))
    options = {"model": model, "weights": "w", "se": "ols,cluster:firm+year", "keep": "x,z"}
    found = panelse.fit(data, "flag ~ x + z | " + " + ".join(effects), **options)
    dummies = " + ".join(f"C({effect})" for effect in effects)
    same_results(found, panelse.fit(data, f"flag ~ x + z + {dummies}", **options), 1e-6)
    assert "never varies" in found.notes[0] and "incidental" in found.notes[1]


def test_logit_with_effects_matches_pyfixest():
    formula = "flag ~ x + z | ind + year"
    theirs = pyfixest.feglm(
        formula,
        DATA.to_pandas(),
        "logit",
        vcov={"CRV1": "firm"},
        iwls_tol=1e-12,
        demeaner=pyfixest.MapDemeaner(fixef_tol=1e-12),
    )
    ours = panelse.fit(DATA, formula, model="logit", se="cluster:firm", like="fixest")
    close(figures(ours, field="estimate"), theirs.coef(), 1e-5)
    close(figures(ours), theirs.se(), 1e-5)
    assert not any("incidental" in note for note in ours.notes)


@pytest.mark.parametrize(
    ("model", "fit"), [("logit", smf.logit), ("probit", smf.probit), ("poisson", smf.poisson)]
)
def test_margins_match_statsmodels(model, fit, batching):
    formula = f"{FAMILIES[model][0]} ~ x + z + d"
    theirs = fit(formula, DATA.to_pandas()).fit(disp=0, tol=1e-12).get_margeff(dummy=True)
    ours = panelse.fit(DATA, formula, model=model, margins=True, se="ols")
    close(figures(ours, field="estimate"), theirs.margeff, 1e-6)
    close(figures(ours), theirs.margeff_se, 1e-5)


def test_margins_go_through_every_interaction():
    formula, options = (
        "flag ~ x * d + x:z + x * C(region, ref=2)",
        {"model": "logit", "weights": "w"},
    )
    fitted = panelse.fit(DATA, formula, se="cluster:firm", **options)

    def mean(b, **changes):
        data = DATA.with_columns(**changes)
        x, d, z = (data[name].to_numpy() for name in ("x", "d", "z"))
        levels = [data["region"].to_numpy() == level for level in (0, 1, 3)]
        columns = [x, d, x * d, x * z, *levels, *(x * level for level in levels), np.ones(len(x))]
        return np.average(1 / (1 + np.exp(-b @ np.array(columns))), weights=data["w"])

    def margins(b):
        x, z = (
            (mean(b, **{v: pl.col(v) + 1e-4}) - mean(b, **{v: pl.col(v) - 1e-4})) / 2e-4
            for v in "xz"
        )
        levels = [mean(b, region=level) - mean(b, region=2) for level in (0, 1, 3)]
        return np.array([x, mean(b, d=1) - mean(b, d=0), z, *levels])

    b = figures(fitted, field="estimate")
    gradient = (
        np.array([margins(b + step) - margins(b - step) for step in 1e-4 * np.eye(len(b))]) / 2e-4
    )
    found = panelse.fit(DATA, formula, se="cluster:firm", margins=True, **options)
    close(figures(found, field="estimate"), margins(b), 1e-6)
    close(
        figures(found), np.sqrt(np.diag(gradient.T @ fitted.vcov("cluster:firm") @ gradient)), 1e-5
    )


def test_margins_with_effects_and_what_they_cannot_do():
    options = {"model": "logit", "margins": True, "keep": "x", **PANEL}
    found = panelse.fit(DATA, "flag ~ x + I(x ** 2) | ind + year", **options)
    spelled = panelse.fit(DATA, "flag ~ x + I(x ** 2) + C(ind) + C(year)", **options)
    close(figures(found, field="estimate"), figures(spelled, field="estimate"), 1e-6)
    assert "made of x" in found.notes[0]
    for se in ("fm", "z2"):
        with pytest.raises(panelse.DataError, match="--margins need the pooled"):
            panelse.fit(DATA, "flag ~ x", se=se, **options)


@pytest.mark.parametrize("model", ["ols", "gmm"])
def test_first_stages_and_their_f_under_each_method(model, batching):
    options = {"se": "white,cluster:firm,dk:1,jackknife:firm", "time": "year"}
    found = panelse.fit(
        DATA, "y ~ x | ind | endog ~ z1 + z2", first_stage=True, model=model, **options
    )
    stage = panelse.fit(DATA, "endog ~ x + z1 + z2 | ind", test="z1 = 0, z2 = 0", **options).tidy()
    shown = found.tidy().filter(model="endog ~ x + z1 + z2 | ind")
    close(shown["std_error"], stage["std_error"].drop_nulls())
    by_method = [method["first_stage_f"]["endog"] for method in document(found)["methods"]]
    close(by_method, stage["statistic"][-4:])
    assert document(found)["first_stage_f"]["endog"] == by_method[1]


def test_two_stage_least_squares_shows_hansens_j_and_the_endogenous_first():
    result = panelse.fit(DATA, "y ~ x | endog ~ z1 + z2", layout="models", se="white")
    frame = DATA.to_pandas()
    theirs = IVGMM(frame["y"], matrix(DATA, "x"), frame["endog"], frame[["z1", "z2"]]).fit()
    close(document(result)["statistics"]["hansen_j"], theirs.j_stat.stat)
    assert result.to_text().index("endog") < result.to_text().index(" x ")
