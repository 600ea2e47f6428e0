import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelse
from panelse.formula.expressions import parse_condition
from panelse.formula.parser import parse_formula, parse_names
from panelse.formula.restrictions import parse_hypothesis
from tests.helpers import close, figures, make_panel, same_results

DATA = make_panel()


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("x*z", "x z x:z Intercept"),
        ("(x + z):w - 1", "x:w z:w"),
        ("0 + x + x", "x"),
        ("x:z + z:x + x*w - x:w", "x:z x w Intercept"),
        ("1", "Intercept"),
        ("X + `z`", "X `z` Intercept"),
        ("C(region)", "C(region)[1] C(region)[2] C(region)[3] Intercept"),
        ("C(flag) - 1", "C(flag)[0] C(flag)[1]"),
        ("x*C(flag)", "x C(flag)[1] x:C(flag)[1] Intercept"),
        ("x:C(flag)", "x:C(flag)[0] x:C(flag)[1] Intercept"),
    ],
)
def test_terms_are_named_as_written(right, terms):
    assert panelse.fit(DATA, f"y ~ {right}").terms() == tuple(terms.split())


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("log(w) : exp(z)", lambda x, z, w: np.log(w) * np.exp(z)),
        ("sqrt(abs(x) + log1p(w))", lambda x, z, w: np.sqrt(abs(x) + np.log1p(w))),
        ("I(-x ** 2 + 2 ^ -z)", lambda x, z, w: -(x**2) + 2**-z),
        ("I(x - z - w / 2 / w * x)", lambda x, z, w: x - z - w / 2 / w * x),
        ("I(w ** 2 ** 0.5)", lambda x, z, w: w ** (2**0.5)),
        ("I(x < 0 | z > 0 & !w > 1)", lambda x, z, w: (x < 0) | ((z > 0) & ~(w > 1))),
        ("I(" + " + ".join(["x * z"] * 300) + ")", lambda x, z, w: 300 * x * z),
        ("abs(" * 98 + "x" + ")" * 98, lambda x, z, w: abs(x)),
    ],
    ids=range(8),
)
def test_expressions_equal_numpy(text, value):
    data = DATA.with_columns(v=value(*(DATA[name].to_numpy() for name in "xzw")))
    same_results(panelse.fit(data, f"y ~ {text}"), panelse.fit(data, "y ~ v"))


@pytest.mark.parametrize("bad", [None, float("nan"), float("inf"), -float("inf")])
@pytest.mark.parametrize("term", ["x", "I(x > 0)", "exp(x)", "I(1 / x)", "I(z * x ** 0)"])
def test_a_missing_value_stays_missing_through_any_function(term, bad):
    data = DATA.with_columns(x=pl.when(pl.col("firm") == 100).then(bad).otherwise("x"))
    expected = panelse.fit(DATA.filter(pl.col("firm") != 100), f"y ~ {term}")
    same_results(panelse.fit(data, f"y ~ {term}"), expected)


@pytest.mark.parametrize(
    ("formula", "place"),
    [
        ("y ~ x +", 7),
        ("y x", 2),
        ("y ~ x / z", 6),
        ("y ~ (x + z", 10),
        ("y ~ I(print(x))", 6),
        ("y ~ x - z", 8),
        ("y ~ R&D", 5),
        ("y ~ `x", 4),
        ("y ~ I(x = 1)", 8),
        ("y ~ I('a' + 1)", 6),
        ("y ~ lag(x, 1.5)", 11),
        ("y ~ winsor(x, 5)", 14),
        ("y ~ x | firm * year", 13),
        ("y ~ max(x, z)", 11),
        ("y ~ mean(x, wieght=w)", 12),
        ("y ~ median(x, window=-1:0)", 14),
        ("y ~ sum(x, window=1:-1)", 18),
        ("y ~ sum(x, min_rows=1)", 11),
        ("y ~ sum(x, window=-1:0, by=ind)", 24),
        ("y ~ case(x, 1)", 13),
        ("y ~ fama_french(x, 17)", 19),
        ("y ~ carry(x)", 11),
    ],
)
def test_a_mistake_gets_a_caret_under_its_place(formula, place):
    with pytest.raises(panelse.UsageError) as caught:
        parse_formula(formula)
    assert str(caught.value).split("\n")[1:] == [f"  {formula}", "  " + " " * place + "^"]


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ " + "(" * 100 + "x" + ")" * 100,
        "y ~ I(" + "-" * 5000 + "x)",
        "y ~ I(" + "x**" * 5000 + "x)",
        "y ~ " + "x+" * 50_000 + "x",
        "y ~ " + "*".join(f"x{i}" for i in range(40)),
        "y ~ " + "+".join(f"x{i}" for i in range(2001)),
    ],
    ids=range(6),
)
def test_limits_are_refused(formula):
    with pytest.raises(panelse.UsageError, match=r"limit|shorter"):
        parse_formula(formula)


def test_restrictions_are_linear_in_terms_of_any_spelling():
    terms = ["x", "I(a - b)", "C(ind)[a-1]", "x:z"]
    text = "2*x - I(a-b)/4 + 1 = 1e-1, C(ind)[a-1] == -x:z, x, 3 * X = 0"
    matrix, values = parse_hypothesis(text).matrix(terms)
    close(matrix, [[2, -0.25, 0, 0], [0, 0, 1, 1], [1, 0, 0, 0]])
    close(values, [-0.9, 0, 0])


@pytest.mark.parametrize(
    "test", ["x * z = 0", "x = ", "1 / x = 2", "x = 0, x = 1", "q = 0", "x = x"]
)
def test_a_wrong_test_is_a_usage_error(test):
    with pytest.raises(panelse.UsageError):
        panelse.fit(DATA, "y ~ x + z", test=test)


def test_a_wald_test_of_one_term_is_its_squared_t():
    tidy = panelse.fit(DATA, "y ~ z", cluster="firm,year", se="all", test="z = 0").tidy()
    tests = tidy.filter(term="z = 0").drop_nulls("statistic")
    terms = tidy.filter(pl.col("method").is_in(tests["method"].to_list()), term="z")
    assert "fm" in tests["method"] and "z2" not in tests["method"]
    close(tests["statistic"], terms["statistic"] ** 2)
    close(tests["p_value"], terms["p_value"], 1e-6)


WORDS = "y x z firm ~ + - * / : | ^ ** ( ) , = == < & ! 0 1 0.1 1e999 ` 'a' 2001-02-03"
WORDS += " I( C( log( lag( diff( winsor( by="
WORDS += " ref= in [ ] 1:3 ifelse( fill( missing( mean( scale( bin( offset( # %"
SOUP = st.lists(st.sampled_from(WORDS.split()), max_size=12).map(" ".join)


def as_let(text):
    return parse_names([f"a = {text}"], [])


def as_set(text):
    return parse_names([], [f"a = {text}"])


@settings(max_examples=400)
@given(st.one_of(st.text(), SOUP, SOUP.map("y ~ ".__add__)))
def test_any_text_parses_or_is_a_usage_error(text):
    for parse in (parse_formula, parse_condition, parse_hypothesis, as_let, as_set):
        try:
            assert parse(text) is not None
        except panelse.UsageError as error:  # it points at the mistake, or else names the flag
            assert str(error).endswith("^") or str(error).startswith("--")


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "firm", "0", "2", "'a'", "2001-02-03", "1e999", "12345678901234567890"]),
    lambda inner: st.one_of(
        st.builds(
            "({} {} {})".format, inner, st.sampled_from(["+", "/", "**", "==", "<", "&"]), inner
        ),
        st.builds(
            str.format,
            st.sampled_from(
                [
                    "log({})",
                    "lag({})",
                    "diff({})",
                    "!{}",
                    "winsor({}, 0.1, by=year)",
                    "winsor({}, 0.1)",
                    "fill({}, 0)",
                    "missing({})",
                    "ifelse({0}, x, {0})",
                    "({} in (1, 'a'))",
                    "({} in (0, 2))",
                    "mean({}, by=firm)",
                    "scale({})",
                    "bin({}, 3, by=year)",
                ]
            ),
            inner,
        ),
    ),
    max_leaves=5,
)


@settings(max_examples=150)
@given(EXPRESSIONS, st.sampled_from(["I", "C", "where"]))
def test_any_expression_gives_a_result_or_our_own_error(expression, use):
    formula, where = ("y ~ z", expression) if use == "where" else (f"y ~ {use}({expression})", None)
    try:
        result = panelse.fit(DATA, formula, where=where, cluster="firm,year", se="ols")
    except panelse.UsageError as error:
        assert str(error).endswith("^") or "where a number is needed" in str(error)
    except panelse.DataError as error:
        assert "damaged" not in str(error)
    else:
        assert np.isfinite(figures(result)).all()
