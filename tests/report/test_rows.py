"""The table with a row for each model, and terms that share a row."""

import io
import re

import polars as pl

import panelse
from tests.helpers import close, make_panel

DATA = make_panel()


def cells(result):
    lines = result.to_markdown().splitlines()
    return [
        [it.strip() for it in re.split(r"(?<!\\)\|", line)[1:-1]] for line in lines if "|" in line
    ]


def test_each_model_has_a_row_of_estimates_and_one_of_statistics():
    result = panelse.fit(DATA, "sw(y, count) ~ x + sw0(z)", se="white", layout="rows", keep="z,x")
    head, _, *rows = cells(result)
    assert head == ["", "z", "x", "N", "R²"]
    tidy = result.tidy().filter(term="x")
    assert [row[2] for row in rows[::2]] == [f"{it:.4f}" for it in tidy["estimate"]]
    assert [row[2] for row in rows[1::2]] == [f"({it:.3f})" for it in tidy["statistic"]]
    assert rows[0][1] == "" and rows[0][3] == str(len(DATA)) and "count" in rows[4][0]


def test_rows_go_by_headings_or_else_by_their_outcomes_labels():
    def names(**options):
        result = panelse.fit(DATA, "sw(y, count) ~ x", se="white", layout="rows", **options)
        return [row[0] for row in cells(result)[2::2]]

    assert names(heading=["Main", "Other"]) == ["(1) Main", "(2) Other"]
    assert names(label={"y": "Profit", "count": "Patents"}) == ["(1) Profit", "(2) Patents"]


def test_its_csv_has_a_column_for_each_term_whatever_the_labels():
    options = {"se": "ols,white", "layout": "rows", "label": {"x": "r2", "z": "Z", "z1": "Z"}}
    result = panelse.fit(DATA, "y ~ x + z + z1", by="ind", **options)
    table, tidy = pl.read_csv(io.StringIO(result.to_csv())), result.tidy().filter(method="white")
    for term, name in (("x", "r2 (x)"), ("z", "Z (z)"), ("z1", "Z (z1)")):
        close(table[name], tidy.filter(term=term)["estimate"])
        close(table[f"{name} white"], tidy.filter(term=term)["statistic"])
    assert table["group"][0] == "ind=0" and table["n_obs"].sum() == len(DATA)


def test_terms_with_one_label_share_a_row_unless_a_model_has_both():
    options = {"se": "white", "layout": "models", "label": {"z1": "Proxy", "z2": "Proxy"}}
    apart, together = (panelse.fit(DATA, f"y ~ {it}(z1, z2)", **options) for it in ("sw", "csw"))
    (shared,) = (row for row in cells(apart) if row[0] == "Proxy")
    assert all(shared) and sum(row[0] == "Proxy" for row in cells(together)) == 2
    assert apart.to_csv().count("Proxy,estimate") == together.to_csv().count("Proxy,estimate") == 2


def test_a_long_name_keeps_its_statistic_on_the_next_line_of_the_terminal():
    heading = "A heading that is far too long for the first column of the table"
    text = panelse.fit(DATA, "y ~ x", se="white", layout="rows", heading=heading).to_text()
    assert re.search(r"A heading.* 0\.\d{4}.*\n.*\(\d+\.\d{3}\)", text)


def test_html_sets_a_true_minus_sign_in_numbers_only():
    page = panelse.fit(DATA, "y ~ x + z", label={"z": "Book-to-market"}).to_html()
    assert ">−0." in page and ">-0." not in page and "Book-to-market" in page
