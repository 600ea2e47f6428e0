"""Two spellings of one term are one term, wherever terms are named or lined up."""

import csv
import io

import pytest

import panelse
from tests.helpers import PANEL, make_panel

DATA = make_panel()
SPELLINGS = [
    ("x:z", "z:x"),
    ("x:z:w", "w:`x`:z"),
    ("lag(x)", "lag(x, 1)"),
    ("lead(x, 2)", "lag(x, -2)"),
    ("diff(x):z", "z:diff(x, 1)"),
    ("log(lag(w))", "log( lag(w, 1) )"),
    ("I(x * z)", "I(z*x)"),
    ("winsor(x, 0.1, by=ind^year)", "winsor(x, .10, by=year^ind)"),
]


def rows_of(result):
    return list(csv.DictReader(io.StringIO(result.to_csv())))


@pytest.mark.parametrize(("one", "other"), SPELLINGS)
def test_they_share_a_row_a_label_a_test_and_a_keep(one, other):
    formulas = [f"y ~ z1 + {one}", f"y ~ {other} + z2"]
    options = {"test": f"{one} = 0", "keep": [other], "label": {other: "Both"}, "se": "white"}
    result = panelse.fit(DATA, formulas, layout="models", **options, **PANEL)
    estimates = [row for row in rows_of(result) if row["statistic"] == "estimate"]
    assert [row["term"] for row in estimates] == ["Both"]
    assert estimates[0]["(1)"] and estimates[0]["(2)"]
    assert result.tidy()["term"].to_list() == [one, f"{one} = 0", other, f"{one} = 0"]


@pytest.mark.parametrize(
    ("one", "other"), [("lag(x)", "lag(x, 2)"), ("I(x - z)", "I(z - x)"), ("I(x / w)", "I(w / x)")]
)
def test_different_terms_keep_their_own_rows(one, other):
    result = panelse.fit(DATA, [f"y ~ {one}", f"y ~ {other}"], layout="models", **PANEL)
    assert {one, other} <= {row["term"] for row in rows_of(result)}


def test_dummies_are_found_in_either_order_and_a_range_covers_a_plain_lag():
    options = {"se": "white", "test": "C(ind)[2]:x = 0", "keep": ["C(ind):x", "lag(z, 1:2)"]}
    terms = panelse.fit(DATA, "y ~ x * C(ind) + lag(z)", **options, **PANEL).tidy()["term"]
    expected = [*(f"x:C(ind)[{level}]" for level in range(1, 5)), "lag(z)", "C(ind)[2]:x = 0"]
    assert terms.to_list() == expected


def test_a_fixed_effect_or_a_cluster_in_either_order_takes_one_row():
    first = panelse.fit(DATA, "y ~ x | ind^year[z]", se="cluster:ind^region")
    second = panelse.fit(DATA, "y ~ x | year^ind[z]", se="cluster:region^ind")
    lines = panelse.table(first, second).to_text().splitlines()
    assert [line.split()[-2:] for line in lines if "effects" in line] == [["Yes", "Yes"]] * 2
    assert [line.split()[-2:] for line in lines if "Clusters" in line] == [["20", "20"]]


def test_a_term_that_the_first_model_drops_keeps_its_place():
    result = panelse.fit(DATA, ["y ~ market + x | year", "y ~ market + x"], layout="models")
    assert [row["term"] for row in rows_of(result)][::3][:3] == ["market", "x", "Intercept"]
