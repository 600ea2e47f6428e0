"""Lags and lists give the same answers in a file of any order, however many there are."""

import polars as pl
import pytest

import panelse
from tests.helpers import PANEL, close, make_panel, same_results


def with_holes():
    data = make_panel(firms=12, years=25, gap=7).with_row_index()
    return data.with_columns(
        firm=pl.when(pl.col("index") % 31 > 0).then(pl.format("F{}", "firm")),
        year=pl.when(pl.col("index") % 37 > 0).then("year"),
    )


def test_saved_lags_of_a_shuffled_file_equal_a_look_up_in_the_files_order(tmp_path, batching):
    data, distances = with_holes(), [-9, -1, 0, 1, 3, 6]
    lets = {f"back{i}": f"lag(x, {k})" for i, k in enumerate(distances)}
    panelse.fit(data, "y ~ lag(x)", let=lets, save=tmp_path / "rows.parquet", **PANEL)
    saved = pl.read_parquet(tmp_path / "rows.parquet")
    assert saved["index"].to_list() == list(range(data.height))
    cells = {
        (firm, year): x for firm, year, x in data.select("firm", "year", "x").drop_nulls().rows()
    }
    for name, k in zip(lets, distances, strict=True):
        keys = data.select("firm", pl.col("year") - k).rows()
        assert saved[name].to_list() == [cells.get(key) for key in keys]
    used = saved.filter(in_sample=1)
    assert used.height == saved["back3"].count()
    close(used["fitted"] + used["residual"], used["y"])


def test_more_steps_than_go_in_one_stage_give_the_plain_sum():
    data = make_panel()
    text = " + ".join(f"log(w + {k}) * x" for k in range(150))
    total = sum((pl.col("w") + k).log() * pl.col("x") for k in range(150))
    same_results(
        panelse.fit(data, f"y ~ lag({text})", **PANEL),
        panelse.fit(data.with_columns(total=total), "y ~ lag(total)", **PANEL),
    )


@pytest.mark.parametrize(
    ("column", "items"),
    [
        ("firm", "101, 104, -3, 117"),
        ("shifted", "-4, 0, -1"),
        ("name", "'F101', 'F104', 'F109', 'F120', 'none'"),
        ("firm", "101, year - 1880, 103"),
        ("long", "9007199254740993, 9007199254740999"),
        ("day", "'1991-03-05', '1994Q1', 1996-03-05, '1998-03-05 10:00', '1999-03-05 11:00'"),
    ],
)
def test_a_list_keeps_the_rows_that_its_comparisons_would(column, items):
    data = make_panel().with_columns(
        name=pl.when(pl.col("x") > -1).then(pl.format("F{}", "firm")),
        shifted=pl.col("firm") - 105,
        long=pl.col("firm") - 100 + 2**53,
        day=pl.datetime("year", 3, 5, 10),
    )
    each = " | ".join(f"{column} == {item}" for item in items.split(", "))
    for sign in ("", "!"):
        same_results(
            panelse.fit(data, "y ~ x", where=f"{sign}({column} in ({items}))"),
            panelse.fit(data, "y ~ x", where=f"{sign}({each})"),
        )


def test_a_list_of_any_length_is_one_operand():
    data, ids = make_panel(), ",".join(map(str, range(0, 30_000, 2)))
    same_results(
        panelse.fit(data, "y ~ x", where=f"firm in ({ids})"),
        panelse.fit(data.filter(pl.col("firm") % 2 == 0), "y ~ x"),
    )


@pytest.mark.parametrize(
    "keywords",
    [
        {"formula": f"y ~ I({'+'.join('x' * 10_001)})"},
        {"formula": f"y ~ {'diff(' * 20}x{')' * 20}"},
        {"formula": "y ~ x", "where": "|".join(["x>0"] * 5_001)},
        {"formula": "y ~ x", "filter": "|".join(["x>0"] * 5_001)},
    ],
    ids=["term", "nested diff", "where", "filter"],
)
def test_the_limit_on_operands_holds_wherever_an_expression_stands(keywords):
    with pytest.raises(panelse.UsageError, match="10,000 operands"):
        panelse.fit("never opened.csv", **keywords)
