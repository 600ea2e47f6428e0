"""Nearly collinear variables: told apart where the digits allow, and dropped where they do not."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

import panelse
from tests.helpers import PANEL, close, dummies, figures, make_panel, matrix, same_results


def powers(name, degree):
    return ", ".join(f"I({name} ** {k})" for k in range(1, degree + 1))


@pytest.mark.parametrize("degree", [2, 3, 4])
@pytest.mark.parametrize("stored", [pl.Int64, pl.Float32])
def test_trends_in_calendar_years_equal_those_in_centred_years(degree, stored, batching):
    data = make_panel(years=16, fill=0.9).cast({"year": stored})
    found = panelse.fit(data, f"y ~ x | firm[{powers('year', degree)}]")
    centred = panelse.fit(data, f"y ~ x | firm[{powers('t', degree)}]", let="t = year - 1998")
    same_results(found, centred, 1e-5)


def test_trends_beyond_the_digits_of_a_float_are_refused_and_the_advice_works():
    data = make_panel(fill=1)
    with pytest.raises(panelse.DataError, match=r'Centre them.*"t = year - 2000"'):
        panelse.fit(data, f"y ~ x | firm[{powers('year', 6)}]")
    found = panelse.fit(data, f"y ~ x | firm[{powers('t', 6)}]", let="t = year - 2000")
    t, firms = data["year"].to_numpy()[:, None] - 1995.5, dummies(data, "firm")
    x = np.hstack([matrix(data, "x", constant=False), *(firms * (t / 5) ** k for k in range(7))])
    close(figures(found, "ols", "estimate"), np.linalg.lstsq(x, data["y"].to_numpy())[0][0], 1e-7)


def floats():
    """size is the sum of two others, up to the rounding of 32 bits."""
    data = make_panel(firms=40, years=8).with_columns(lp=pl.col("z1") + 3, ls=pl.col("z2") + 9)
    data = data.with_columns(size=pl.col("lp") + pl.col("ls"))
    return data.cast(dict.fromkeys(["lp", "ls", "size"], pl.Float32))


def test_slopes_that_are_collinear_within_32_bit_rounding_do_not_count():
    found = panelse.fit(floats(), "y ~ x | ind[lp, ls, size]")
    same_results(found, panelse.fit(floats(), "y ~ x | ind[lp, ls]"), 1e-6)


@pytest.mark.parametrize("options", [{"by": "year"}, {"by": "ind", "window": 3, "time": "year"}])
def test_groups_leave_such_terms_empty_and_keep_the_others(options, batching):
    found = panelse.groups(floats(), "y ~ x + lp + ls + size", min_rows=6, **options).tidy()
    expected = panelse.groups(floats(), "y ~ x + lp + ls", min_rows=6, **options).tidy()
    assert found.select("b_lp", "b_ls", "b_size").count().row(0) == (0, 0, 0)
    for name in ("b_x", "se_x", "b_Intercept"):
        close(found[name].to_numpy(), expected[name].to_numpy(), 1e-6)


def test_fama_macbeth_skips_a_period_that_is_collinear_within_rounding():
    data = floats().with_columns(
        size=pl.when(year=1992).then("size").otherwise("w").cast(pl.Float32)
    )
    found = panelse.fit(data, "y ~ x + lp + ls + size", se="fm", **PANEL)
    expected = panelse.fit(data, "y ~ x + lp + ls + size", se="fm", where="year != 1992", **PANEL)
    same_results(found, expected)


def test_an_endogenous_regressor_that_is_exogenous_under_another_name_is_refused():
    data = make_panel().with_columns(twin=2 * pl.col("endog") + pl.col("x"))
    with pytest.raises(panelse.DataError, match="endog is collinear with x and twin"):
        panelse.fit(data, "y ~ x + twin | endog ~ z1")


@pytest.mark.parametrize("effects", ["", " | firm"])
def test_poisson_drops_the_rows_of_a_dummy_that_separates(effects):
    data = make_panel().with_columns(d=1.0 * ((pl.col("count") == 0) & (pl.col("z") > 0)))
    found = panelse.fit(data, f"count ~ x + d{effects}", model="poisson")
    same_results(found, panelse.fit(data.filter(d=0), f"count ~ x{effects}", model="poisson"))
    assert "d = 1, which predicts count perfectly" in found.notes[0]


@pytest.mark.parametrize(("model", "outcome"), [("poisson", "count"), ("logit", "flag")])
@pytest.mark.parametrize("slopes", ["year", "year, I(year ** 2)"])
def test_rows_that_their_firms_own_trend_separates_are_dropped(model, outcome, slopes, batching):
    data = make_panel(firms=10, years=30, fill=1)
    last_only = pl.when(firm=103).then(pl.col("year") == 2019).otherwise(outcome)
    data = data.with_columns(last_only.cast(pl.Float64).alias(outcome))
    found = panelse.fit(data, f"{outcome} ~ x | firm[{slopes}]", model=model, se="ols")
    rest = data.filter(pl.col("firm") != 103)
    t, firms = rest["year"].to_numpy()[:, None] / 10 - 200, dummies(rest, "firm")
    trends = (firms * t**k for k in range(2 + slopes.count(",")))
    family = sm.families.Poisson() if model == "poisson" else sm.families.Binomial()
    x = np.hstack([matrix(rest, "x", constant=False), *trends])
    expected = sm.GLM(rest[outcome].to_numpy(), x, family).fit(tol=1e-12)
    assert figures(found, field="n_obs") == [rest.height]
    close(figures(found), expected.bse[0], 1e-5)


def test_a_reference_level_that_predicts_perfectly_is_said_to():
    data = make_panel().with_columns(flag=pl.when(ind=2).then(0.0).otherwise("flag"))
    with pytest.raises(panelse.DataError, match=r"level '2' is left.*predicts flag perfectly"):
        panelse.fit(data, "flag ~ x + C(ind, ref=2)", model="logit")
