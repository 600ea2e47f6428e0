"""What each step promises beyond the rows that pandas would give."""

import subprocess
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import panelse
from panelse.files.text import delimited
from panelse.steps.catalogue import STEPS, parse_step
from tests.helpers import COMMAND, PANEL, close, make_panel

DATA = make_panel()
RAW = """gvkey,datadate,fyear,tic,at,ret
001004,2001-05-31,2001,AIR,10.5,0.1
001004,2002-05-31,2002,AIR,12.0,C
001004,2004-05-31,2004,AIR,15.0,0.3
001010,2001-12-31,2001,NA,,-0.2
001010,2002-12-31,2002,=X,7.0,0.0
"""


@pytest.fixture
def raw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "raw.csv").write_text(RAW)
    return "raw.csv"


@pytest.mark.parametrize("name", STEPS)
def test_each_steps_usage_parses_and_is_in_the_help(name, cli):
    assert parse_step(STEPS[name].usage).name == name
    assert f" {name}(" in cli("prepare", "--help").out


def test_whole_numbers_stay_whole_and_ids_stay_as_written(raw):
    made = "let(a = fyear + 1, b = lag(fyear), c = count(by=gvkey), "
    made += "d = fyear / 1, e = first(gvkey), f = at > 11)"
    data = panelse.prepare(raw, "drop(tic == 'NA')", "panel(gvkey, fyear)", made).data
    assert data.select("gvkey", "datadate", *"abcdef").row(1) == (
        "001004",
        date(2002, 5, 31),
        2003,
        2001,
        3,
        2002.0,
        "001004",
        1,
    )
    assert [data[name].dtype.is_integer() for name in "abcdf"] == [True, True, True, False, True]


def test_long_ids_keep_every_digit():
    data = pl.DataFrame({"t": [1, 2, 3], "id": [2**60 + 1, None, 2**60 + 2]})
    made = panelse.prepare(
        data, "let(a = lag(id), b = carry(id, 1), c = n_distinct(id))", time="t"
    ).data
    assert [int(made[name][1]) for name in "abc"] == [2**60 + 1, 2**60 + 1, 2]
    assert "last digits" in " ".join(panelse.prepare(data, "let(a = t * 10 ** 17 + 1)").notes)


def test_a_column_that_cannot_be_read_is_an_error_only_once_it_is_used(raw):
    assert panelse.prepare(raw, "keep(at > 11)").data["ret"].to_list() == ["C", "0.3"]
    with pytest.raises(
        panelse.DataError, match=r"Step 2 \(let\): raw.csv, line 3.*'ret' holds 'C'.*--na C"
    ):
        panelse.prepare(raw, "keep(at > 11)", "let(a = 1 + ret)")
    assert panelse.prepare(raw, "keep(ret != 'C')").data["ret"].to_list() == [0.1, 0.3, -0.2, 0.0]
    assert panelse.prepare(raw, "collapse(a = count(ret))", na="ret=C").data.item() == 4


def test_decimal_commas_hold_for_a_column_with_a_stray_value(tmp_path):
    (path := tmp_path / "a.csv").write_text("id;x;y\n1;1,250;0,5\n2;k.A.;0,25\n3;2,500;0,125\n")
    assert panelse.prepare(path, "keep(id != 2)", "let(z = 2 * x)").data["z"].to_list() == [2.5, 5]
    result = panelse.prepare(path, "let(z = number(x))")
    assert result.data["z"].to_list() == [1.25, None, 2.5] and "left out 'x'" in result.notes[-1]


def test_only_the_columns_in_use_are_read_and_names_are_checked_first(raw, cli, monkeypatch):
    read, scan = [], delimited._TextFile.scan
    monkeypatch.setattr(delimited._TextFile, "scan", lambda *it: read.append(it[1]) or scan(*it))
    steps = "let(a = at)", "append('raw.csv')", "collapse(b = sum(a), by=fyear)"
    assert cli("prepare", raw, *steps, "keep(c > 0)").code == 1 and not read
    assert cli("prepare", raw, *steps).code == 0 and read == [[2, 4], [2]]


def test_a_missing_condition_is_neither_kept_nor_dropped(raw):
    kept, dropped = (panelse.prepare(raw, f"{step}(at > 11)") for step in ("keep", "drop"))
    assert (kept.data.height, dropped.data.height) == (2, 3)
    assert "Dropped 1 row" in kept.notes[0] and "Kept 1 row" in dropped.notes[0]
    with pytest.raises(panelse.DataError, match="--strict"):
        panelse.prepare(raw, "keep(at > 11)", strict=True)


def test_a_dropped_row_supplies_no_lag_and_a_note_names_the_period(raw):
    result = panelse.prepare(
        raw, "panel(gvkey, datadate, step='year')", "drop(at == 10.5)", "let(a = lag(at))"
    )
    assert result.data["a"].null_count() == 4 and "period of datadate is a year" in result.notes[-1]


def test_distinct_never_lets_the_order_of_rows_decide():
    rows = pl.DataFrame({"k": [1, 1, 1], "t": ["2001Q4", "2002Q1", "2002Q1"], "x": [1, 2, 2]})
    assert panelse.prepare(rows, "distinct(k, last=t)").data.rows() == [(1, "2002Q1", 2)]
    with pytest.raises(panelse.DataError, match=r"differ in 'x': k 1\."):
        panelse.prepare(rows.with_columns(x=pl.Series([1, 2, None])), "distinct(k, last=t)")


def test_a_pattern_stacks_files_of_any_format_in_the_order_of_their_names(tmp_path):
    pl.DataFrame({"ID": [7], "day": [20020131], "y": [0.5]}).write_parquet(tmp_path / "y2.parquet")
    (tmp_path / "y1.csv").write_text("id,day,x\n008,2001-12-31,1\n")
    result = panelse.prepare(tmp_path / "y*")
    assert result.data.rows() == [
        (8, date(2001, 12, 31), 1, None),
        (7, date(2002, 1, 31), None, 0.5),
    ]
    assert "y1.csv lack 'y'" in " ".join(result.notes)


def test_long_shields_columns_and_keeps_text_levels():
    data = pl.DataFrame({"id": [1], "b": [2], "a": [None]}, schema_overrides={"a": pl.Float64})
    assert panelse.prepare(data, "long(v = '*', into=k, by=id)").data.rows() == [
        (1, "b", 2),
        (1, "a", None),
    ]


def test_wide_orders_its_columns_by_level():
    data = pl.DataFrame({"t": 1, "k": [10.0, 9.0, -1.0], "x": [1, 2, 3]})
    assert panelse.prepare(data, "wide(x, from=k, by=t)").data.columns == [
        "t",
        "x_-1",
        "x_9",
        "x_10",
    ]


@pytest.mark.parametrize(
    ("times", "added"),
    [
        ([1990, 1995, 2005], 2000),
        ([200111, 200112, 200202], 200201),
        ([20013, 20014, 20022], 20021),
        (["2001q3", "2001q4", "2002q2"], "2002q1"),
        ([date(2003, 12, 31), date(2004, 1, 31), date(2004, 3, 31)], date(2004, 2, 29)),
        ([date(2004, 1, 2), date(2004, 1, 9), date(2004, 1, 23)], date(2004, 1, 16)),
    ],
)
def test_complete_spells_a_period_that_no_row_has_as_the_others_are(times, added):
    found = panelse.prepare(pl.DataFrame({"t": times, "x": 1}), "complete(t)").data
    assert found.rows() == [(times[0], 1), (times[1], 1), (added, None), (times[2], 1)]


def test_complete_keeps_to_each_firms_fiscal_year(raw):
    found = panelse.prepare(raw, "complete(gvkey, datadate, step='year', span='all')").data
    expected = [date(year, month, 31) for month in (5, 12) for year in range(2001, 2005)]
    assert found["datadate"].to_list() == expected and found["fyear"].null_count() == 3


@pytest.mark.parametrize(
    ("step", "formula", "options"),
    [
        (
            "fit({}, weights=1/w, where=year > 1992)",
            "y ~ lag(x) | ind",
            {"weights": "1/w", "where": "year > 1992"},
        ),
        ("fit({}, model='logit', by=ind)", "flag ~ x + C(region)", {"model": "logit", "by": "ind"}),
        (
            "groups({}, by=firm, window=5, min_rows=4)",
            "y ~ x",
            {"by": "firm", "window": 5, "min_rows": 4},
        ),
        ("groups({}, by=ind)", "y ~ x + C(region)", {"by": "ind"}),
    ],
)
def test_a_regression_adds_what_save_adds(step, formula, options, tmp_path, batching):
    command = getattr(panelse, step.partition("(")[0])
    command(DATA, formula, save=tmp_path / "saved.parquet", **PANEL, **options)
    found = panelse.prepare(DATA, step.format(formula), **PANEL).data
    assert_frame_equal(found, pl.read_parquet(tmp_path / "saved.parquet"))


def test_residuals_equal_numpys():
    found = panelse.prepare(DATA, "fit(y ~ x, prefix='m_')").data["m_residual"]
    close(found, DATA["y"] - np.polyval(np.polyfit(DATA["x"], DATA["y"], 1), DATA["x"]), 1e-6)


@pytest.mark.parametrize(
    ("step", "message", "place"),
    [
        ("kep(x > 0)", "Did you mean 'keep'", 0),
        ("gen a = x if y > 0", r"Write let\(", 0),
        ("egen(a = mean(x))", "by=ind", 0),
        ("merge m:1 firm using b.dta", r"Write join\(", 0),
        ("filter(x > 0)", r"Write keep\(", 0),
        ("mutate(a = x)", r"Write let\(", 0),
        ("keep if x > 0", "in brackets", 0),
        ("keep(x = 1)", "write ==", 7),
        ("keep(x, y)", r"select\(\)", 8),
        ("keep(x > 0", "Expected ',' or", 10),
        ("keep(regoin > 0)", "Did you mean 'region'", 5),
        ("let(a = mean(x), by=firm)", "belongs to a statistic", 17),
        ("let(a = meen(x))", "Did you mean 'mean'", 8),
        ("each(x + y, log(x))", "_ stands for", 12),
        ("collapse(a = x / sum(x), by=ind)", "x has one for each row", 13),
        ("collapse(a = mean(x, by=firm), by=ind)", "one value for each group", 13),
        ("collapse(a = mean(x), by=ind + year)", r"with \^", 29),
        ("distinct(firm, lats=year)", "Did you mean 'last'", 15),
        ("join(b.csv, firm)", "in quotes", 5),
        ("join('b.csv', firm = id)", "write ==", 14),
        ("join('b.csv', firm, how='outer')", "'full'", 24),
        ("join('b.csv', a == b & c == d)", "with commas", 21),
        ("long(a = 'x', into=k)", r"one \*", 9),
        ("panel(firm, year, step='yearly')", "step= takes", 18),
    ],
)
def test_a_wrong_step_gets_its_place_a_caret_and_the_right_spelling(step, message, place):
    with pytest.raises(panelse.PanelseError, match=f"^Step 2\\b.*{message}") as caught:
        panelse.prepare(DATA, "let(a = 1)", step)
    shown, caret = str(caught.value).split("\n")[1:]
    assert step.startswith(shown.strip(" …")) and caret == "  " + " " * place + "^"


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (["let(a = lag(x))"], r"panel\(firm, year\)"),
        (["panel(ind, year)", "let(a = lag(x))"], "one row for each ind and year"),
        (["panel(firm, year)", "collapse(x = sum(x), by=ind)", "let(a = lag(x))"], "know the time"),
        (["rename(x = y)"], "Two columns would be called 'x'"),
        (["select('q*')"], "No column matches"),
        (["drop(x)"], r"no condition.*select\(\)"),
        (["keep(x > 99)"], "No rows are left"),
        (["wide(x, from=year, by=firm)", "select(x_1890)"], "Did you mean 'x_1990'"),
        (["long(a = 'z*', b = 'z*', into=k)"], "matches 'z"),
        (["fit(y ~ x)", "fit(y ~ z)"], "prefix="),
        (["join(link, firm)"], "no table 'link'"),
    ],
)
def test_a_step_that_cannot_be_right_is_refused(steps, message):
    with pytest.raises(panelse.PanelseError, match=message):
        panelse.prepare(DATA, *steps)


STEPS_OF_RAW = [
    "panel(gvkey, fyear)",
    "keep(at > 8, label='Small & odd')",
    "let(a = 1)",
    "complete(gvkey, fyear)",
]


def test_the_selection_table_has_a_row_for_the_file_and_each_step_that_changes_rows(raw, cli):
    assert cli("prepare", raw, *STEPS_OF_RAW, "--format", "tidy").out.splitlines() == [
        "step,label,change,rows,entities",
        "0,raw.csv,,5,",
        "2,Small & odd,-2,3,1",
        '4,"complete(gvkey, fyear)",1,4,1',
    ]


@pytest.mark.parametrize(
    "extension", ["tex", "docx", "xlsx", "html", "md", "txt", "csv", "json", "parquet"]
)
def test_it_comes_in_every_format(extension, raw, cli, tmp_path):
    assert cli("prepare", raw, *STEPS_OF_RAW, "--title", "Sample", "-o", f"t.{extension}").code == 0
    content = (tmp_path / f"t.{extension}").read_bytes()
    assert content.startswith((b"PK", b"PAR1")) or b"Small " in content


def test_rows_go_to_stdout_with_the_table_on_stderr(raw, cli):
    ran = cli(
        "prepare", raw, "--na", "C", "keep(fyear == 2002)", "select(gvkey, tic, ret)", "--save", "-"
    )
    assert ran.out == "gvkey,tic,ret\n001004,AIR,\n001010,'=X,0.0\n"
    assert "Sample selection" in ran.err and "apostrophe" in ran.err
    assert not cli("prepare", raw, "--save", "-", "-q").err


def test_reading_flags_hold_for_every_file_but_those_that_describe_one(raw, tmp_path):
    (tmp_path / "link.csv").write_text("gvkey,fyear,end\n1004,2001,E\n1004,2002,5\n")
    step, options = "join('link.csv', gvkey, fyear)", {"filter": "at > 10", "skip_lines": 4}
    assert panelse.prepare(raw, step, na="end=E", **options).data["end"].to_list() == [None, 5]
    with pytest.raises(panelse.DataError, match="no column 'ends'"):
        panelse.prepare(raw, step, na="ends=E")


@pytest.mark.parametrize(
    "words",
    [
        ["join('old.csv', gvkey)", "--save", "old.csv"],
        ["append('old.csv')", "-o", "old.csv"],
        ["append('o*.csv')", "--save", "other.csv"],
        ["let(a = ret + 1)", "--save", "old.csv"],
        ["--save", "old.csv", "-o", "plot.png"],
    ],
)
def test_a_failed_run_leaves_every_file_as_it_was(words, raw, cli, tmp_path):
    (tmp_path / "old.csv").write_text("gvkey,z\n1004,1\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cli("prepare", raw, *words).code
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_rows_are_the_same_to_the_bit_on_any_number_of_threads(tmp_path):
    make_panel(firms=3000, years=40).write_parquet(path := tmp_path / "big.parquet")
    steps = [
        "let(a = sum(x, window=-3:0) + sd(z, by=ind) + row_mean(x, y, z, w))",
        "collapse(a = mean(a, weight=w), b = sum(y), by=ind^year)",
        "groups(a ~ b, by=ind)",
    ]
    words = [*COMMAND, "prepare", path, *steps, "--entity=firm", "--time=year", "--save=-", "-q"]
    outputs = {
        subprocess.run([*words, f"--threads={n}"], capture_output=True, check=True).stdout
        for n in (1, 2, 7)
    }
    assert len(outputs) == 1 and outputs.pop().count(b"\n") == 201


def test_a_table_of_many_pieces_equals_polars_own_answers():
    """Long columns are worked on in pieces, on several threads."""
    data = make_panel(firms=9_000, years=40, fill=1, order=["firm", "year"]).with_columns(
        x=pl.when(pl.col("z") < 2).then("x"), day=pl.date("year", 1, 31)
    )
    steps = [
        "let(a = sum(x, window=-3:0), b = cumsum(x), c = median(x, by=day^ind))",
        "join(other, firm, closest(day > day), columns=y, prefix='o_')",
        "keep(z > -3)",
    ]
    found = panelse.prepare(data, *steps, tables={"other": data}, entity="firm", time="day").data
    expected = data.with_columns(
        a=pl.col("x").rolling_sum(4).over("firm"),
        b=pl.col("x").cum_sum().over("firm"),
        c=pl.col("x").median().over("day", "ind"),
        o_y=pl.col("y").shift().over("firm"),
    )
    assert_frame_equal(found, expected.filter(pl.col("z") > -3), rel_tol=1e-9, abs_tol=1e-12)
