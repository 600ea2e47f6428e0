"""Many models from one formula, and wildcards."""

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf

import panelse
from panelse.formula.stepwise import written_out
from tests.helpers import close, make_panel, same_results

DATA = make_panel()


@pytest.mark.parametrize(
    ("formula", "models"),
    [
        ("sw(y, w) ~ sw(a, b)", ["y ~ a", "y ~ b", "w ~ a", "w ~ b"]),
        ("y ~ x + csw0(a, b + c)", ["y ~ x", "y ~ x + a", "y ~ x + a + b + c"]),
        ("y ~ sw0(a) + x", ["y ~ x", "y ~ a + x"]),
        ("y ~ sw0(lag(a, 2))", ["y ~ 1", "y ~ lag(a, 2)"]),
        ("y ~ x | csw0(firm, ind^year)", ["y ~ x", "y ~ x | firm", "y ~ x | firm + ind^year"]),
        ("y ~ x | csw(a, b)^year", ["y ~ x | a^year", "y ~ x | a^year + b^year"]),
        ("y ~ x | f + t^csw(a, b)^s", ["y ~ x | f + t^a^s", "y ~ x | f + t^a^s + t^b^s"]),
        ("y ~ x * csw(a, b)", ["y ~ x * a", "y ~ x * (a + b)"]),
        ("y ~ x | sw0(firm) | e ~ z", ["y ~ x | e ~ z", "y ~ x | firm | e ~ z"]),
    ],
)
def test_each_model_is_written_out_with_the_leftmost_call_slowest(formula, models):
    assert written_out(formula) == models


def test_stepwise_models_are_those_typed_one_by_one():
    found = panelse.fit(DATA, "sw(y, count) ~ x + sw0(z) | sw0(firm)", cluster="firm")
    typed = [
        f"{y} ~ x{z}{fe}" for y in ("y", "count") for z in ("", " + z") for fe in ("", " | firm")
    ]
    assert found.tidy().equals(panelse.fit(DATA, typed, cluster="firm").tidy())


def test_too_many_models_are_refused():
    with pytest.raises(panelse.UsageError, match="makes 256 models"):
        panelse.fit(DATA, "y ~ " + " + ".join(["sw0(x)"] * 8))


def test_a_pattern_stands_for_the_columns_in_the_files_order():
    expected = panelse.fit(DATA, "y ~ x + z + z1 + z2")
    same_results(panelse.fit(DATA, "y ~ x + columns('z*')"), expected)
    same_results(panelse.fit(DATA, "y ~ x + zs", set={"zs": "columns('z*')"}), expected)
    with pytest.raises(panelse.PanelseError, match=r"q\*"):
        panelse.fit(DATA, "y ~ columns('q*')")


def test_each_column_of_a_pattern_is_summarised_on_its_own_rows():
    data = DATA.with_columns(z1=pl.when(pl.col("x") > 0).then("z1"))
    found = panelse.summary(data, "columns('z*')").tidy()
    assert found.select("variable", "n").rows() == [
        (it, data[it].count()) for it in ("z", "z1", "z2")
    ]


def test_the_first_principal_component_is_that_of_an_svd():
    data = DATA.with_columns(z1=pl.when(pl.col("x") > -1).then("z1"), z2=-1000 * pl.col("z2"))
    rows = data.to_pandas().dropna()
    values = rows[["z2", "endog", "z1"]]
    standardised = ((values - values.mean()) / values.std()).to_numpy()
    _, singular, (loadings, *_) = np.linalg.svd(standardised, full_matrices=False)
    rows["first"] = standardised @ loadings * np.sign(loadings[0])
    found = panelse.fit(data, "y ~ pca(z2, endog, z1)", se="ols")
    close(found.tidy()["estimate"], smf.ols("y ~ first", rows).fit().params.iloc[::-1])
    assert f"{singular[0] ** 2 / np.sum(singular**2):.1%}" in " ".join(found.notes)
    made = panelse.prepare(data, "let(first = pca(z2, endog, z1))").data["first"]
    close(made.drop_nulls(), rows["first"])
