import json
from fractions import Fraction

import numpy as np
import polars as pl
import pyfixest
import pytest
from linearmodels.iv import IV2SLS, IVGMM

import panelse
from tests.helpers import close, figures, make_panel, same_results

IV = "y ~ x | endog ~ z1 + z2"
THEIR_IV = "y ~ 1 + x + [endog ~ z1 + z2]"


def exact_least_squares(columns, y):
    """In rational arithmetic, which loses no digit."""
    rows = [[Fraction(v) for v in column] for column in [*columns, y]]
    system = [[sum(a * b for a, b in zip(r, s, strict=True)) for s in rows] for r in rows[:-1]]
    for i in range(len(system)):
        system[i] = [v / system[i][i] for v in system[i]]
        for j in set(range(len(system))) - {i}:
            system[j] = [a - system[j][i] * b for a, b in zip(system[j], system[i], strict=True)]
    return [float(row[-1]) for row in system]


def test_a_cubic_in_raw_years_keeps_its_digits(batching):
    data = make_panel(years=30)
    options = {"cluster": "firm,year", "se": "ols,hc3,cluster,jackknife:firm"}
    raw = panelse.fit(data, "y ~ year + I(year ** 2) + I(year ** 3)", **options)
    powers = [[year**power for year in data["year"]] for power in (1, 2, 3, 0)]
    close(figures(raw, "ols", "estimate"), exact_least_squares(powers, data["y"]), 1e-7)
    centred = panelse.fit(
        data.with_columns(t=pl.col("year") - 2005), "y ~ t + I(t**2) + I(t**3)", **options
    )
    close(figures(raw)[8:12], figures(centred)[8:12], 1e-7)  # the cubic term, under each method


@pytest.mark.parametrize("extra", ["I(1e9 * x - z / 1e-3)", "I(0 * x + 0.1)", "I(0 * x)"])
def test_the_later_of_collinear_regressors_is_dropped_by_name(extra, batching):
    result = panelse.fit(make_panel(), f"y ~ x + z + {extra} + z1")
    same_results(result, panelse.fit(make_panel(), "y ~ x + z + z1"))
    advice = "Such a term is constant or follows from earlier ones: reorder or remove it."
    assert result.notes == [f"Dropped as collinear: {extra}. {advice}"]


@pytest.mark.parametrize(
    ("rows", "formula", "message"),
    [
        (3, "y ~ x + z", "degrees of freedom"),
        (99, "I(2 * x + 1) ~ x", "fitted exactly"),
        (99, "I(0 * y + 0.1) ~ x", "constant"),
        (99, "y ~ I(x * 1e200)", "too large"),
        (99, "y ~ x | endog + z ~ z1", "Too few instruments.*endog and z"),
        (99, "y ~ x | endog ~ I(2 * x)", "Too few instruments.*endog"),
    ],
)
def test_models_that_cannot_be_estimated_are_refused(rows, formula, message):
    with pytest.raises(panelse.DataError, match=message):
        panelse.fit(make_panel().head(rows), formula)


@pytest.mark.parametrize("weights", [None, "w"])
def test_two_stage_least_squares_matches_linearmodels(weights, batching):
    data = make_panel().to_pandas()
    model = IV2SLS.from_formula(THEIR_IV, data, weights=data[weights] if weights else None)
    theirs = model.fit(cov_type="clustered", clusters=data["firm"], debiased=True)
    ours = panelse.fit(data, IV, cluster="firm", se="cluster,ols", weights=weights)
    terms = list(ours.terms())
    close(figures(ours, "ols", "estimate"), theirs.params[terms])
    close(figures(ours, "cluster:firm"), theirs.std_errors[terms])
    close(figures(ours, "ols"), model.fit(cov_type="unadjusted", debiased=True).std_errors[terms])


def test_iv_with_effects_and_its_first_stage_match_pyfixest():
    data, formula = make_panel().to_pandas(), "y ~ x | firm + year | endog ~ z1 + z2"
    theirs = pyfixest.feols(formula, data, vcov={"CRV1": "firm"})
    ours = panelse.fit(data, formula, cluster="firm", se="cluster")
    close(figures(ours), theirs.se()[list(ours.terms())], 1e-5)
    stage = pyfixest.feols("endog ~ z1 + z2 + x | firm + year", data, vcov={"CRV1": "firm"})
    b = stage.coef().to_numpy()[:2]
    expected = b @ np.linalg.solve(stage._vcov[:2, :2], b) / 2
    close(json.loads(ours.to_json())["models"][0]["first_stage_f"]["endog"], expected, 1e-5)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("weights", [None, "w"])
def test_gmm_matches_linearmodels(clustered, weights, batching):
    data = make_panel().to_pandas()
    weighting = {"weight_type": "clustered", "clusters": data["firm"]} if clustered else {}
    model = IVGMM.from_formula(
        THEIR_IV, data, weights=data[weights] if weights else None, **weighting
    )
    theirs = model.fit(cov_type="clustered", clusters=data["firm"])
    ours = panelse.fit(
        data,
        IV,
        model="gmm",
        gmm_weights="cluster" if clustered else "robust",
        cluster="firm",
        se="cluster",
        ssc="none",
        weights=weights,
    )
    close(figures(ours, field="estimate"), theirs.params[list(ours.terms())])
    close(figures(ours), theirs.std_errors[list(ours.terms())])
    close(json.loads(ours.to_json())["models"][0]["statistics"]["hansen_j"], theirs.j_stat.stat)
    assert any("independent rows" in note for note in ours.notes) != clustered


def test_gmm_with_effects_equals_gmm_on_demeaned_data():
    data = make_panel()
    demeaned = data.with_columns(
        pl.col(c) - pl.col(c).mean().over("firm") for c in ["y", "x", "endog", "z1", "z2"]
    )
    options = {"model": "gmm", "se": "cluster:firm", "ssc": "none"}
    same_results(
        panelse.fit(data, "y ~ x | firm | endog ~ z1 + z2", **options),
        panelse.fit(demeaned, "y ~ x - 1 | endog ~ z1 + z2", **options),
    )
