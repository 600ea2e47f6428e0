"""Simulated files in the layouts of well-known sources, and their look-alikes."""

import bz2
import csv
import io
import zipfile
from datetime import date, datetime

import polars as pl
import pytest
import xlsxwriter

import panelse
from tests.helpers import figures, make_panel, read_column, same_results

LIBRARY = """These portfolios are simulated, and stand for no market.
They are formed in June, on size, value, and momentum.

Missing data are indicated by -99.99 or -999.
Made for testing, with care.

  Value Weighted Returns -- Monthly
{header}
{first}

  Value Weighted Returns -- Annual
  Summed over months, from January
{header}
{second}
  Number of Firms
,Count
2001,   40
2002,   44

Copyright 2024 Nobody
"""


def library(width=3, code="1.00"):
    header = "," + ",".join(["Lo 30  ", "Mid", "Hi"][:width])
    first = [f"20010{month}," + ",".join([f"  {month}.50"] * width) for month in range(1, 6)]
    first[0] = "200101," + ",".join(["  1.50", code, code][:width])
    second = [f"  {year}," + ",".join([f"{year % 10}.25"] * width) for year in (2001, 2002)]
    return LIBRARY.format(header=header, first="\n".join(first), second="\n".join(second))


def saved_again(text, path, form):
    rows = list(csv.reader(io.StringIO(text)))
    if "tight" in form:
        rows = list(filter(None, rows))
    if form == "xlsx":
        with xlsxwriter.Workbook(path, {"strings_to_numbers": True}) as book:
            sheet = book.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
        return path
    width = max(map(len, rows)) if "padded" in form else 0
    lines = [",".join(row + [""] * (width - len(row))) for row in rows]
    path.write_text("\r\n".join(lines) + "\r\n", newline="")
    return path


def mean(path, column, **options):
    return figures(panelse.fit(path, f"`{column}` ~ 1", se="ols", **options), field="estimate")[0]


@pytest.mark.parametrize("form", ["as is", "padded", "tight", "padded tight", "xlsx"])
@pytest.mark.parametrize("width", [1, 3])
def test_ken_frenchs_layout(tmp_path, width, form):
    path = saved_again(library(width), tmp_path / "data", form)
    result = panelse.fit(path, "`Lo 30` ~ 1", where="column_1 >= 200102", se="ols", strict=True)
    assert figures(result, field="estimate") == [4.0]
    assert any("--sheet" in note for note in result.notes)
    assert mean(path, "Lo 30", sheet=2) == 1.75 and mean(path, "Count", sheet="3") == 42
    with pytest.raises(panelse.DataError, match="holds 3 tables"):
        mean(path, "Count", sheet=4)


def test_a_second_table_in_a_file_that_is_otherwise_clean(tmp_path):
    (path := tmp_path / "data").write_text(",a,b\n1,1.5,2\n2,2.5,3\nAnnual,,\n,a,b\n1,9,9\n2,8,8\n")
    assert mean(path, "a") == 2


@pytest.mark.parametrize(
    "between", ["firm,y,x", "\nfirm,y,x", ",,\nfirm,y,x", "Acme,,\nBeta,withheld,withheld"]
)
def test_what_only_resembles_a_second_table_is_refused(tmp_path, between):
    (path := tmp_path / "data").write_text(f"firm,y,x\nA,1,2\nB,2,5\n{between}\nC,3,4\nD,5,5\n")
    with pytest.raises(panelse.DataError, match="not a number"):
        mean(path, "y")


def test_missing_codes_named_in_the_prose_must_be_passed(tmp_path):
    path = saved_again(library(code=" -99.990"), tmp_path / "data", "padded")
    assert mean(path, "Lo 30") == 3.5
    with pytest.raises(panelse.DataError, match=r"'Hi'.*--na=-99.99,-999$"):
        mean(path, "Hi")
    assert mean(path, "Hi", na="-99.99,-999") == 4


@pytest.mark.parametrize("title", ["99 firms with missing data were left out", "Firms in 1980-99"])
def test_other_numbers_in_the_prose_are_no_codes(tmp_path, title):
    (tmp_path / "data").write_text(f"{title}\n\nid,y\na,99\nb,-99\nc,3\n")
    assert mean(tmp_path / "data", "y") == pytest.approx(1)


@pytest.mark.parametrize("preamble", ["", '"Source","Simulated",\n\n"Updated","2024-06-28",\n\n'])
@pytest.mark.parametrize("years", [2, 12])
def test_the_world_banks_layout(tmp_path, preamble, years):
    rows = [["Country Name", "Country Code", "Indicator Name", *range(1990, 1990 + years)]]
    rows += [["Land A", "AAA", "GDP (current US$)", *[".."] * years]]
    rows += [[f"Land {i}", "BBB", "GDP (current US$)", *range(i, i + years)] for i in (1, 2, 6)]
    text = "".join("".join(f'"{cell}",' for cell in row) + "\n" for row in rows)
    (tmp_path / "data").write_text(preamble + text)
    assert mean(tmp_path / "data", "1991") == 4


def test_a_first_row_of_years_under_a_header_is_data(tmp_path):
    (tmp_path / "data").write_text(",a,b,c\nA,2001,2002,2003\nB,1999,2004,2001\n")
    assert mean(tmp_path / "data", "a") == 2000


def test_two_rows_of_labels(tmp_path):
    text = "Stkcd,Accper,B001\n代码,日期,收入\n没有单位,没有单位,元\n"
    text += "01,2020-12-31,1.5\n02,2020-12-31,2.5\n"
    (tmp_path / "data").write_text(text, "utf-8")
    assert mean(tmp_path / "data", "B001") == 2
    for look_alike in ("A,C,C\nB,C,B", "A,2020,C\nB,2021,B"):
        (tmp_path / "data").write_text(f"id,t,y\n{look_alike}\nC,2020,1\nD,2020,2\nE,2020,3\n")
        with pytest.raises(panelse.DataError, match="--na"):
            mean(tmp_path / "data", "y")


def test_bloombergs_marks(tmp_path):
    (tmp_path / "data").write_text("px,id\n#N/A N/A,a\n1,b\n#N/A Invalid Security,c\n3,d\n")
    assert mean(tmp_path / "data", "px") == 2


@pytest.mark.parametrize("separator", [",", " ", "\t"])
@pytest.mark.parametrize("name", ["{}", '"{}"', "car{}"])
def test_row_names_from_write_table(tmp_path, name, separator):
    rows = [["y", "x"], *([name.format(i), f"{i}.5", str(i)] for i in (1, 2, 6))]
    (tmp_path / "data").write_text("".join(separator.join(row) + "\n" for row in rows))
    assert mean(tmp_path / "data", "y") == 3.5


@pytest.mark.parametrize("row", ["{0},{0},5,7", "Firm{0}, Inc,{0}.5,7", "{0},{0},234.5,7"])
def test_a_comma_within_every_row_is_no_row_name(tmp_path, row):
    (tmp_path / "data").write_text("id,y,x\n" + "".join(row.format(i) + "\n" for i in (1, 2, 6)))
    with pytest.raises(panelse.DataError, match="4 fields"):
        mean(tmp_path / "data", "y")


@pytest.mark.parametrize("first", ["x^2", "PAR1", "ARROW1", "FEA1", "BZh91AY&SY", "<stata_dta>"])
def test_text_that_begins_like_a_signature(tmp_path, first):
    (tmp_path / "data").write_text(f"{first},y\n1,1\n2,3\n")
    assert mean(tmp_path / "data", "y") == 2


@pytest.mark.parametrize("level", [1, 5])
def test_bzip2_at_any_level(tmp_path, level):
    (tmp_path / "data").write_bytes(bz2.compress(b"x,y\n1,1\n2,3\n", level))
    assert mean(tmp_path / "data", "y") == 2


@pytest.mark.parametrize("amount", ["{}\u00a0€", "€\u00a0{}", "{}€"])
def test_euro_signs_in_windows_1252(tmp_path, amount):
    text = "id;y\n" + "".join(f"Müller;{amount.format(y)}\n" for y in ("1,5", "2,5"))
    (tmp_path / "data").write_text(text, "cp1252")
    assert mean(tmp_path / "data", "y") == 2


def rewrite(path, name, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    assert old in members[name]
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content.replace(old, new) if member == name else content)


@pytest.mark.parametrize("is_1904", [False, True])
@pytest.mark.parametrize("error", [b"#NAME?", b"#SPILL!"])
def test_a_workbook_with_errors_and_sheets_that_are_not_in_use(tmp_path, error, is_1904):
    options = {"date_1904": is_1904, "default_date_format": "yyyy-mm-dd"}
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx", options) as book:
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=Data!$B$2:$B$3"})
        book.add_chartsheet().set_chart(chart)
        sheet, hidden = book.add_worksheet("Data"), book.add_worksheet("Old")
        for row, cells in enumerate(
            [["t", "y", "odd"], [date(2010, 1, 1), 1], [date(2011, 1, 1), 3]]
        ):
            sheet.write_row(row, 0, cells)
        sheet.write_formula(1, 2, "=x", None, "#NAME?")
        hidden.write_column(0, 0, ["y", 7, 9])
        hidden.hide()
    rewrite(path, "xl/worksheets/sheet1.xml", b"#NAME?", error)
    added = b'<extLst><ext xmlns:x15="x"><x15:workbookPr chartTrackingRefBase="1"/></ext></extLst>'
    rewrite(path, "xl/workbook.xml", b"</workbook>", added + b"</workbook>")
    assert datetime.fromisoformat(read_column(path, "t")[0]) == datetime(2010, 1, 1)
    assert (mean(path, "y"), mean(path, "y", sheet=2), mean(path, "y", sheet=3)) == (2, 2, 8)


@pytest.mark.parametrize("dtype", [pl.Float32, pl.Float64, pl.String])
@pytest.mark.parametrize("code", ["-99.99", "-9.99e+08", "-.1", "1E30"])
def test_na_compares_at_the_columns_own_precision(code, dtype):
    data = make_panel().with_columns(pl.col("x", "ind").cast(dtype))
    coded = data.with_columns(
        pl.when(pl.col(gate) > 1).then(pl.lit(float(code)).cast(dtype)).otherwise(name).alias(name)
        for name, gate in (("x", "z"), ("ind", "z1"))
    )
    expected = panelse.fit(data, "y ~ x", cluster="ind", where="z <= 1 & z1 <= 1")
    same_results(panelse.fit(coded, "y ~ x", cluster="ind", na=code), expected)


def test_na_removes_the_usual_words_from_text_ids_but_no_letters():
    names = pl.col("ind").replace_strict(range(5), ["NA", "NULL", "B", "C", "GM"])
    data = make_panel().with_columns(ticker=names)
    expected = panelse.fit(data, "y ~ x", cluster="ind", where="ind > 0")
    same_results(panelse.fit(data, "y ~ x", cluster="ticker", na="NA,B,C"), expected)
