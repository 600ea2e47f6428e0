"""Each way to write a term, against the same columns made by hand."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

import panelse
from tests.helpers import PANEL, close, figures, make_panel, matrix, same_results

DATA = make_panel(firms=30).with_columns(
    gappy=pl.when(pl.col("z1") < 1).then("z"),
    name=pl.when(pl.col("z2") < 1).then(pl.col("ind").replace_strict(range(5), list("ABCDE"))),
    rel=pl.when(pl.col("ind") > 1).then((pl.col("year") - 1992 - pl.col("ind")).clip(-2, 2)),
)
X, GAPPY = pl.col("x"), pl.col("gappy")


def by_hand(**columns):
    return panelse.fit(DATA.with_columns(**columns), "y ~ " + " + ".join(columns))


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("fill(gappy, 2 * x)", GAPPY.fill_null(2 * X)),
        ("fill(log(x), -1)", X.log().fill_nan(-1)),
        ("missing(gappy)", GAPPY.is_null()),
        ("missing(name)", pl.col("name").is_null()),
        ("missing(sqrt(x))", X < 0),
        ("ifelse(x > 0, gappy, 1)", pl.when(X > 0).then(GAPPY).otherwise(1)),
        ("ifelse(gappy, x, 1)", X + 0 * GAPPY),
        ("I(rel in (-1, 2))", pl.col("rel").is_in([-1, 2])),
        ("I(name in ('A', 'D'))", pl.col("name").is_in(["A", "D"])),
        ("mean(gappy, by=firm)", GAPPY.mean().over("firm") + 0 * GAPPY),
        (
            "scale(gappy, by=ind^region)",
            ((GAPPY - GAPPY.mean()) / GAPPY.std()).over("ind", "region"),
        ),
        ("scale(x)", (X - X.mean()) / X.std()),
    ],
)
def test_a_function_equals_its_column(term, column, batching):
    same_results(panelse.fit(DATA, f"y ~ {term}"), by_hand(a=column))


@pytest.mark.parametrize("size", [11, 21, 40])
def test_bins_count_the_quantiles_that_a_value_exceeds(size):
    """With 11 or 21 rows every decile is one of the values, which does not exceed itself."""
    kept = DATA.head(size).with_columns(x=X.round(1))
    values = np.sort(kept["x"].to_numpy())
    cuts = [np.interp((size - 1) * j / 10, range(size), values) for j in range(1, 10)]
    expected = kept.with_columns(a=1 + (kept["x"].to_numpy()[:, None] > cuts).sum(axis=1))
    both = pl.concat([kept, DATA.tail(9).with_columns(w=-1.0)])
    same_results(panelse.fit(both, "y ~ bin(x, 10)", where="w > 0"), panelse.fit(expected, "y ~ a"))


def test_a_constant_group_has_no_scale():
    data = DATA.with_columns(x=pl.when(pl.col("ind") == 0).then(0.1).otherwise(X))
    found = panelse.fit(data, "y ~ scale(x, by=ind)")
    same_results(found, panelse.fit(data, "y ~ scale(x, by=ind)", where="ind > 0"))


def test_a_reference_level_is_left_out_even_where_plain_c_keeps_all():
    result = panelse.fit(DATA, "y ~ x:C(fill(rel, -1), ref=-1)")
    levels = [-2, 0, 1, 2]
    assert result.terms()[:-1] == tuple(f"x:C(fill(rel, -1), ref=-1)[{k}]" for k in levels)
    rel = pl.col("rel").fill_null(-1)
    same_results(result, by_hand(**{f"a{i}": X * (rel == k) for i, k in enumerate(levels)}))
    text = panelse.fit(DATA, "y ~ C(name, ref='C')")
    same_results(text, by_hand(**{level: pl.col("name") == level for level in "ABDE"}))
    with pytest.raises(panelse.DataError, match="no level '7'"):
        panelse.fit(DATA, "y ~ C(rel, ref=7)")


def test_a_range_is_a_term_for_each_lag():
    found = panelse.fit(DATA, "y ~ z:lag(x, 1:2) + lead(log(w), 0:1)", **PANEL)
    spelled = "y ~ z:lag(x, 1) + z:lag(x, 2) + lead(log(w), 0) + lead(log(w), 1)"
    assert found.terms() == panelse.fit(DATA, spelled, **PANEL).terms()
    same_results(found, panelse.fit(DATA, spelled, **PANEL))
    kept = panelse.fit(DATA, "y ~ lag(x, 1:3)", keep="lag(x, 2:3)", se="ols", **PANEL)
    assert kept.tidy()["term"].to_list() == ["lag(x, 2)", "lag(x, 3)"]


def test_a_let_stands_wherever_a_column_can(batching):
    lets = {"size": "log(w) + x", "big": "size > 0", "t": "year + 10", "id": "2 * firm"}
    lets |= {"heavy": "w ** 2", "before": "lag(size)", "sector": "name"}
    size = pl.col("w").log() + X
    made = DATA.with_columns(size=size, big=size > 0, t=pl.col("year") + 10, id=2 * pl.col("firm"))
    made = made.with_columns(heavy=pl.col("w") ** 2, sector="name")
    options = {"cluster": "id,t", "weights": "heavy", "where": "size < 2 & sector != 'A'"}
    formula = "y ~ size + {} + mean(z, by=big) + C(sector) | big^t"
    found = panelse.fit(DATA, formula.format("before"), let=lets, **options)
    same_results(found, panelse.fit(made, formula.format("lag(size)"), **options))
    assert found.terms()[:2] == ("size", "before")


def test_a_set_stands_for_its_terms():
    sets = ["controls = z + C(ind)", "more = controls + z1"]
    found = panelse.fit(DATA, "y ~ x * controls + more", set=sets, drop="more")
    spelled = panelse.fit(DATA, "y ~ x * (z + C(ind)) + z1", drop="z,C(ind),z1")
    assert found.tidy()["term"].to_list() == spelled.tidy()["term"].to_list()
    same_results(found, spelled)


DOUBLING = ["a0 = x"] + [f"a{i + 1} = a{i} + a{i}" for i in range(40)]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"let": "Z = 1"}, "hide a column"),
        ("y ~ x", {"set": "z = x"}, "hide a column"),
        ("y ~ x", {"let": ["a = 1", "a = 2"]}, "twice"),
        ("y ~ x", {"let": "log(x)"}, "takes a name"),
        ("y ~ a", {"let": "a = mean(x, by=a)"}, "its own name"),
        ("y ~ x", {"let": DOUBLING}, "10,000 operands"),
        ("y ~ x", {"let": ["a0 = x", *(f"a{i + 1} = -a{i}" for i in range(200))]}, "nested"),
        ("y ~ x", {"let": "a = scale(x)", "filter": "a > 0"}, r"before scale\(\)"),
        ("y ~ x", {"let": "a = lag(x)", "filter": "a > 0"}, "before lags"),
        ("y ~ I(s + 1)", {"set": "s = x + z"}, "--set"),
        ("y ~ lag(x, 1:999)", {}, "up to 200"),
        ("y ~ log(lag(x, 1:2))", {}, "range"),
        ("y ~ x:offset(z)", {}, "offset"),
        ("y ~ c.x#c.z", {}, "a:b"),
        ("y ~ factor(ind)", {}, r"C\(x\)"),
        ("y ~ i(rel, x)", {}, "ref=-1"),
        ("y ~ x", {"where": "is.na(x)"}, r"missing\(x\)"),
        ("y ~ x", {"where": "ind %in% c(1)"}, r"in \(1, 2\)"),
        ("y ~ x", {"se": "robust"}, "--se white"),
    ],
)
def test_a_mistake_shows_the_way(formula, options, message):
    with pytest.raises(panelse.UsageError, match=message):
        panelse.fit(DATA, formula, **options)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [("L.x", "lag(x)"), ("F2.x", "lead(x, 2)"), ("i.year", "C(year)"), ("LD.x", "lag(diff(x))")],
)
def test_statas_operators_are_translated_unless_they_name_a_column(theirs, ours):
    with pytest.raises(panelse.DataError) as refusal:
        panelse.fit(DATA, f"y ~ {theirs}")
    assert ours in str(refusal.value) and "Did you mean" not in str(refusal.value)
    named = DATA.rename({"z": theirs, "z1": "in"})
    found = panelse.fit(named, f"y ~ {theirs} + in", where="in > -2")
    same_results(found, panelse.fit(DATA, "y ~ z + z1", where="z1 > -2"))


def test_one_time_series_has_lags_and_newey_wests_errors(batching):
    series = make_panel(firms=1, years=90, fill=1, order="year")
    x, y = matrix(series, "x")[:-1], series["y"].to_numpy()[1:]
    expected = sm.OLS(y, x).fit(cov_type="HAC", cov_kwds={"maxlags": 3, "use_correction": True})
    for rows in (series, series.reverse()):
        close(figures(panelse.fit(rows, "y ~ lag(x)", time="year", se="nw:3")), expected.bse)
    for formula, se in (("y ~ lag(x)", "ols"), ("y ~ x", "nw:1")):
        with pytest.raises(panelse.UsageError, match="--entity"):
            panelse.fit(DATA, formula, time="year", se=se)
