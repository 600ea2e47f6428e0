import json

import numpy as np
import polars as pl
import pyfixest
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import panelse
from panelse.models.likelihood import newton
from panelse.models.likelihood.binary import log_logistic, log_normal
from tests import brute_force as brute
from tests.helpers import close, figures, make_panel, matrix, same_results


def ordered(b, x, y):
    cuts, index = np.array([-np.inf, *b[2:], np.inf]), x[:, :2] @ b[:2]
    y = y.astype(int)
    return np.log(special.expit(cuts[y + 1] - index) - special.expit(cuts[y] - index))


def tobit(b, x, y):
    normal = stats.norm(x @ b[[0, 1, 3]], np.exp(b[2]))
    return np.select(
        [y <= 0.5, y >= 2.5], [normal.logcdf(0.5), normal.logsf(2.5)], normal.logpdf(y)
    )


# Each row's log-likelihood from its textbook form: (outcome, options, function).
TEXTBOOK = {
    "logit": ("flag", {}, lambda b, x, y: stats.bernoulli.logpmf(y, special.expit(x @ b))),
    "probit": ("flag", {}, lambda b, x, y: stats.bernoulli.logpmf(y, special.ndtr(x @ b))),
    "poisson": ("count", {}, lambda b, x, y: stats.poisson.logpmf(y, np.exp(x @ b))),
    "ologit": ("rating", {}, ordered),
    "tobit": ("y", {"left": 0.5, "right": 2.5}, tobit),
}


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("model", TEXTBOOK)
def test_scores_and_hessians_equal_numerical_derivatives(model, weights, batching):
    data, (outcome, options, loglik) = make_panel().with_columns(x=pl.col("x") + 3), TEXTBOOK[model]
    result = panelse.fit(
        data,
        f"{outcome} ~ x + z",
        model=model,
        weights=weights,
        cluster="firm,year",
        se="ols,cluster",
        ssc="none",
        **options,
    )
    b, x, y = figures(result, "ols", "estimate"), matrix(data, "x", "z"), data[outcome].to_numpy()
    w = data["w"].to_numpy() / data["w"].mean() if weights else 1.0
    scores = approx_fprime(b, lambda at: w * loglik(at, x, y), centered=True)
    bread = np.linalg.inv(-approx_hess3(b, lambda at: np.sum(w * loglik(at, x, y)), epsilon=1e-4))
    assert np.abs(scores.sum(axis=0)).max() < 1e-5
    close(figures(result, "ols"), np.sqrt(bread.diagonal()), 1e-4)
    pairs = brute.any_shared(data["firm"].to_numpy(), data["year"].to_numpy())
    expected = brute.sandwich(bread, scores, pairs)
    close(figures(result, "cluster:firm+year"), np.sqrt(expected.diagonal()), 1e-4)
    found = json.loads(result.to_json())["models"][0]["statistics"]["log_likelihood"]
    close(found, np.sum(w * loglik(b, x, y)))
    assert result.tidy()["df"].is_null().all()


@pytest.mark.parametrize("model", ["logit", "probit", "poisson"])
def test_estimates_match_statsmodels(model):
    data, formula = make_panel(), f"{TEXTBOOK[model][0]} ~ x + z"
    theirs = getattr(smf, model)(formula, data.to_pandas()).fit(disp=0, tol=1e-12)
    ours = panelse.fit(data, formula, model=model, se="ols")
    close(figures(ours, field="estimate"), theirs.params[list(ours.terms())])
    close(figures(ours, field="p_value"), theirs.pvalues[list(ours.terms())], 1e-6)
    close(
        json.loads(ours.to_json())["models"][0]["statistics"]["pseudo_r2"], theirs.prsquared, 1e-5
    )


def test_ordered_logit_matches_statsmodels():
    data = make_panel()
    model = OrderedModel(
        data["rating"].to_numpy(), matrix(data, "x", "z", constant=False), distr="logit"
    )
    theirs = model.fit(method="newton", disp=0)
    ours = panelse.fit(data, "rating ~ x + z", model="ologit", se="ols")
    cuts = model.transform_threshold_params(theirs.params)[1:-1]
    assert ours.terms() == ("x", "z", "cut1", "cut2", "cut3")
    close(figures(ours, field="estimate"), [*theirs.params[:2], *cuts], 1e-5)


@pytest.mark.parametrize("effects", ["firm", "firm + year", "firm + year + region"])
def test_poisson_with_effects_matches_pyfixest_and_dummies(effects, batching):
    data = make_panel().with_columns(count=pl.col("count") * (pl.col("firm") != 103))
    options = {"model": "poisson", "se": "cluster:firm", "ssc": "none", "keep": "x,z"}
    ours = panelse.fit(data, f"count ~ x + z | {effects}", **options)
    assert "zero" in ours.notes[0]
    dummies = " + ".join(f"C({effect})" for effect in effects.split(" + "))
    same_results(
        ours, panelse.fit(data, f"count ~ x + z + {dummies}", where="firm != 103", **options), 1e-7
    )
    theirs = pyfixest.fepois(
        f"count ~ x + z | {effects}", data.filter(pl.col("firm") != 103).to_pandas()
    )
    close(figures(ours, field="estimate"), theirs.coef(), 1e-4)


@pytest.mark.parametrize("model", TEXTBOOK)
def test_statistics_do_not_depend_on_the_regressors_units(model):
    data, (outcome, options, _) = make_panel(), TEXTBOOK[model]
    one, other = (
        panelse.fit(data, f"{outcome} ~ {terms}", model=model, se="white", **options)
        for terms in ("x + z + I(z**2)", "I(1e-9 * x) + I(2000 + z) + I((2000 + z) ** 2)")
    )
    close(figures(one, field="statistic")[[0, 2]], figures(other, field="statistic")[[0, 2]], 1e-6)


@pytest.mark.parametrize("scale", [1e-8, 1e9])
@pytest.mark.parametrize(
    ("model", "effects"), [("poisson", ""), ("poisson", "| firm"), ("tobit", "")]
)
def test_statistics_do_not_depend_on_the_outcomes_units(model, effects, scale):
    one, other = (
        panelse.fit(make_panel(), f"I(count * {size}) ~ x {effects}", model=model, se="white")
        for size in (1, scale)
    )
    close(figures(one, field="statistic")[0], figures(other, field="statistic")[0], 1e-6)


@pytest.mark.parametrize("link", [log_logistic, log_normal])
def test_links_are_stable_far_in_the_tails(link):
    t = np.array([-900.0, -40.0, 40.0, 900.0])
    value, slope, curvature = link(t)
    close(slope, (link(t + 1e-3)[0] - link(t - 1e-3)[0]) / 2e-3, 1e-6)
    assert np.isfinite(value).all() and (curvature >= 0).all()


@pytest.mark.parametrize(
    ("model", "formula", "culprit"),
    [
        ("logit", "I(x > 0) ~ z + x", "x"),
        ("probit", "I(x > 0) ~ z + x", "x"),
        ("logit", "flag ~ x + I(2 * (y > 4))", r"I\(2 \* \(y > 4\)\)"),
        ("probit", "flag ~ x + I(y > 1)", r"I\(y > 1\)"),
        ("ologit", "rating ~ x + I(y > 4)", r"I\(y > 4\)"),
        ("tobit", "y ~ x + I(y < -1)", r"I\(y < -1\)"),
        ("poisson", "count ~ x + I(w * (count == 0 & z > 0))", "I"),
        ("poisson", "count ~ x + I(w * (count == 0 & z > 0)) | firm", "I"),
    ],
)
def test_separation_names_the_regressor(model, formula, culprit):
    with pytest.raises(panelse.DataError, match=f"Separation: {culprit}"):
        panelse.fit(make_panel(), formula, model=model)


@pytest.mark.parametrize(
    ("model", "formula", "message"),
    [
        ("logit", "count ~ x", "count holds"),
        ("probit", "I(w > 0) ~ x", "1 in every row"),
        ("poisson", "y ~ x", "y holds -"),
        ("ologit", "y ~ x", "more than 100 values"),
        ("tobit", "I(-w) ~ x", "censored"),
        ("tobit", "y ~ x | firm", r"incidental parameters.*C\(firm\)"),
        ("logit", "flag ~ x | endog ~ z1", "no instruments"),
    ],
)
def test_a_model_that_does_not_fit_its_data_says_why(model, formula, message):
    with pytest.raises(panelse.DataError, match=message):
        panelse.fit(make_panel(), formula, model=model)


def test_no_convergence_is_an_error(monkeypatch):
    monkeypatch.setattr(newton, "_ITERATIONS", 2)
    with pytest.raises(panelse.DataError, match=r"did not converge.* x "):
        panelse.fit(make_panel(), "flag ~ x", model="logit")
