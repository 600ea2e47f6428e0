"""--like, against explicit dummies and each package's own formulas."""

import numpy as np
import polars as pl
import pyfixest
import pytest

import panelse
from tests.helpers import PANEL, close, figures, make_panel, same_results

DATA = make_panel(1, firms=60, fill=0.3)


def test_areg_counts_what_dummies_do_and_xtreg_does_not():
    dummies = panelse.fit(DATA, "y ~ x + C(firm)", se="cluster:firm", keep="x")
    areg, xtreg = (
        panelse.fit(DATA, "y ~ x | firm", se="cluster:firm", like=it) for it in ("areg", "xtreg")
    )
    same_results(areg, dummies)
    n, firms = DATA.height, DATA["firm"].n_unique()
    close(figures(xtreg), figures(dummies) * np.sqrt((n - 1 - firms) / (n - 2)))
    assert "Conventions of areg" in areg.to_text()


def test_reghdfe_counts_redundant_levels_out():
    data = make_panel(firms=40, fill=1).with_columns(cell=pl.col("ind") * 10_000 + pl.col("year"))
    found = panelse.fit(data, "y ~ x | firm + ind^year + year", se="ols,white", like="reghdfe")
    same_results(found, panelse.fit(data, "y ~ x + C(firm) + C(cell)", se="ols,white", keep="x"))


def test_reghdfes_repair_is_among_the_slopes_and_free_of_units():
    data, formula = make_panel(3, firms=30, years=4), "y ~ x + z + z1 + z2 + endog + w"
    options = {"se": "cluster:firm+year", "like": "reghdfe"}
    raw = panelse.fit(data, formula, psd="blank", **options).vcov("cluster:firm+year")
    spread = data.select("x", "z", "z1", "z2", "endog", "w").std().to_numpy()
    units = spread.T @ spread
    values, vectors = np.linalg.eigh(raw[:-1, :-1] * units)
    assert values[0] < 0
    found = panelse.fit(data, formula, **options).vcov("cluster:firm+year")
    close(found[:-1, :-1], vectors * np.maximum(values, 0) @ vectors.T / units)
    close(found[-1], raw[-1])


@pytest.mark.parametrize(("outcome", "model"), [("y", "ols"), ("count", "poisson")])
def test_fixest_matches_pyfixest(outcome, model):
    data, formula = make_panel(firms=40), f"{outcome} ~ x | firm + year"
    fit = pyfixest.fepois if model == "poisson" else pyfixest.feols
    theirs = fit(formula, data.to_pandas(), vcov={"CRV1": "ind+region"})
    ours = panelse.fit(data, formula, model=model, se="cluster:ind+region", like="fixest")
    close(figures(ours), theirs.se(), 1e-4)


# The standard error and p-value of x from R's fixest 0.14.2, on make_panel(fill=1).
FIXEST = [
    ("y ~ x + z", "ols", "nw:2", 0.07505503731, 0.0001598),
    ("y ~ x + z | firm + year", "ols", "nw:2", 0.06772824887, 2.957e-05),
    ("y ~ x + z | firm + year", "ols", "dk:2", 0.08756755181, 0.000269),
    ("y ~ x + z | firm[year]", "ols", "cluster:firm", 0.100669337, 5.379e-05),
    ("y ~ x + z | firm[z1] + year", "ols", "cluster:firm+year", 0.06954200934, 3.84e-05),
    ("flag ~ x + z", "probit", "ols", 0.06762384813, 7.805e-08),
    ("flag ~ x + z | firm", "probit", "cluster:firm", 0.1035497855, 2.581e-05),
    ("flag ~ x + z | firm", "logit", "dk:2", 0.1178476415, 3.291e-10),
    ("count ~ x + z | firm", "poisson", "ols", 0.04328630392, 9.901e-08),
]


@pytest.mark.parametrize(("formula", "model", "se", "std_error", "p_value"), FIXEST)
def test_like_fixest_gives_fixests_own_figures(formula, model, se, std_error, p_value):
    found = panelse.fit(make_panel(fill=1), formula, model=model, se=se, like="fixest", **PANEL)
    close(figures(found)[0], std_error, 1e-6)
    close(figures(found, field="p_value")[0], p_value, 1e-3)


def test_a_flag_beside_like_wins(cli, tmp_path):
    DATA.write_csv(tmp_path / "data.csv")
    words = ["fit", tmp_path / "data.csv", "y ~ x", "--se", "cluster:firm+year", "--format", "csv"]
    assert cli(*words, "--like", "fixest", "--ssc", "each").out == cli(*words).out
    assert cli(*words, "--like", "fixest").out == cli(*words, "--ssc", "min").out != cli(*words).out
