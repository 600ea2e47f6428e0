"""Real panels that statsmodels and linearmodels ship, against those packages' own results."""

import linearmodels
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels.datasets import wage_panel

import panelse
from tests.helpers import close, figures

WAGE = "lwage ~ exper + union + married"


@pytest.fixture(scope="module")
def grunfeld():
    data = sm.datasets.grunfeld.load_pandas().data
    return data.assign(code=data["firm"].factorize()[0], period=data["year"].astype(int) - 1935)


@pytest.fixture(scope="module")
def wages():
    return wage_panel.load().sample(frac=0.8, random_state=0).set_index(["nr", "year"]).sort_index()


def ours_first(values):
    """Their intercept comes first, and ours last."""
    return np.roll(np.asarray(values), -1)


@pytest.mark.parametrize("weights", [None, "capital"])
@pytest.mark.parametrize("method", ["ols", "hc0", "hc1", "hc2", "hc3"])
def test_independent_rows_match_statsmodels(grunfeld, method, weights, batching):
    root = np.sqrt(grunfeld[weights].to_numpy()) if weights else np.ones(len(grunfeld))
    x = sm.add_constant(grunfeld[["value", "capital"]]) * root[:, None]
    kind = "nonrobust" if method == "ols" else method.upper()
    theirs = sm.OLS(grunfeld["invest"] * root, x).fit(cov_type=kind, use_t=True)
    ours = panelse.fit(grunfeld, "invest ~ value + capital", se=method, weights=weights)
    close(figures(ours), ours_first(theirs.bse))
    close(figures(ours, field="p_value"), ours_first(theirs.pvalues), 1e-6)


@pytest.mark.parametrize("columns", [["code"], ["period"], ["code", "period"]])
def test_clustering_matches_statsmodels(grunfeld, columns):
    groups = grunfeld[columns].to_numpy().squeeze()
    model = smf.ols("invest ~ value + capital", grunfeld)
    theirs = model.fit(cov_type="cluster", cov_kwds={"groups": groups}, use_t=True)
    test = "value = capital, Intercept = 0"
    ours = panelse.fit(
        grunfeld, "invest ~ value + capital", se="cluster", cluster=columns, level=0.9, test=test
    )
    close(figures(ours)[:3], ours_first(theirs.bse))
    close(figures(ours, field="conf_low")[:3], ours_first(theirs.conf_int(0.1)[0]))
    wald = theirs.f_test(test)
    close(figures(ours, field="statistic")[3], wald.fvalue)
    close(figures(ours, field="p_value")[3], wald.pvalue)


def test_panel_newey_west_matches_statsmodels(grunfeld):
    options = {"groups": grunfeld["code"].to_numpy(), "maxlags": 4, "use_correction": False}
    theirs = smf.ols("invest ~ value", grunfeld).fit(cov_type="hac-panel", cov_kwds=options)
    ours = panelse.fit(grunfeld, "invest ~ value", cluster="firm,year", se="nw:4", ssc="none")
    close(figures(ours), ours_first(theirs.bse))


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("cluster", {"cov_type": "clustered", "cluster_entity": True, "cluster_time": True}),
        ("dk:3", {"cov_type": "kernel", "bandwidth": 3}),
    ],
)
def test_pooled_errors_match_linearmodels(wages, method, options):
    theirs = linearmodels.PooledOLS.from_formula(f"{WAGE} + 1", wages).fit(
        debiased=False, **options
    )
    ours = panelse.fit(wages, WAGE, cluster="nr,year", se=method, ssc="none")
    close(figures(ours), theirs.std_errors[list(ours.terms())])


def test_fama_macbeth_matches_linearmodels(wages):
    model = linearmodels.FamaMacBeth.from_formula(f"{WAGE} + 1", wages)
    ours = panelse.fit(wages, WAGE, time="year", se="fm,fm-nw:2")
    terms = list(ours.terms())
    close(figures(ours, "fm", "estimate"), model.fit().params[terms])
    close(figures(ours, "fm"), model.fit().std_errors[terms])
    close(figures(ours, "fm-nw:2"), model.fit(cov_type="kernel", bandwidth=2).std_errors[terms])
