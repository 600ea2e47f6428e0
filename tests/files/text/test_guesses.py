"""A guess that drops a row or changes a value is proved from the file, or the run stops.

When it stops, the flag that it advises works as it is printed.
"""

import re
import shlex
from datetime import date, timedelta

import numpy as np
import openpyxl
import polars as pl
import pytest

import panelse
from tests.helpers import close, figures, same_results

RANDOM = np.random.default_rng(1)
X, Y = RANDOM.normal(5, 1, (2, 24)).round(2)
NAMES = [f"Firm {number}" for number in range(24)]
MONTHS = [str(date(2015 + month // 12, 1 + month % 12, 28)) for month in range(24)]
EXPECTED = panelse.fit(pl.DataFrame({"x": X, "y": Y}), "y ~ x")
SUMS = f"{X.sum():.2f},{Y.sum():.2f}"


def lines(first=NAMES):
    return [f"{name},{x},{y}" for name, x, y in zip(first, X, Y, strict=True)]


@pytest.fixture(params=["csv", "xlsx"])
def write(request, tmp_path):
    def as_file(*rows):
        path = tmp_path / f"data.{request.param}"
        if request.param == "csv":
            path.write_text("\n".join(rows) + "\n", "utf-8")
            return path
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([cell or None for cell in row.split(",")])
        book.save(path)
        return path

    return as_file


@pytest.fixture
def advised(cli):
    """Runs a command that must stop, and again with the advised flag that matches a pattern."""

    def run(pattern, *words):
        stopped = cli(*words)
        advice = re.findall(pattern, stopped.err)
        assert stopped.code == 1 and advice, stopped.err
        ran = cli(*words, *shlex.split(advice[-1]), "--format", "tidy")
        assert ran.code == 0, ran.err
        return ran.records

    return run


def subtotalled():
    rows = []
    for start in range(0, 24, 8):
        part = slice(start, start + 8)
        rows += [*lines()[part], f"Group {start} Total,{X[part].sum():.2f},{Y[part].sum():.2f}"]
    return [*rows, f"Grand Total,{SUMS}"]


@pytest.mark.parametrize(
    "rows",
    [
        [*lines(), f"Total of firms,{SUMS}", "", "Source: simulated"],
        [f"All firms,{SUMS}", *lines()],
        [*lines(), f",{SUMS}"],
        [*lines(range(24)), f"TOTAL,{SUMS}", f"Mean,{X.mean():.3f},{Y.mean():.3f}"],
        [*lines(MONTHS), f"Max,{X.max()},{Y.max()}"],
        [*lines(), f"合计,{SUMS}"],
        subtotalled(),
        ["Code,196847,976191", "CURRENCY,E,U$", *lines(MONTHS)],
        ["Unit:,Percent,Percent", "Multiplier:,1,1", "Currency:,NA,NA", *lines(MONTHS)],
        ["(1),(2),(3)", *lines()],
        ["1,2,3", *lines()],
        ["A,(1),(2)", *lines()],
        [*lines(), "Data from database: World Development Indicators,,"],
    ],
    ids=lambda rows: f"{rows[0][:12]} {rows[-1][:12]}",
)
def test_rows_that_are_proved_to_be_no_data_are_left_out_with_a_note(rows, write, batching):
    found = panelse.fit(path := write("firm,x,y", *rows), "y ~ x", strict=True)
    same_results(found, EXPECTED)
    assert "skipped" in found.notes[0]
    kept = panelse.describe(path, keep_lines="all").to_text() if "" not in rows else None
    assert kept is None or f"{len(rows)} rows" in kept


@pytest.mark.parametrize(
    "last",
    [
        ["Total,4.5,4.55"],
        ["TBT,,", "TBU,,"],
        ["Acme Holdings Co. Ltd.,NA,NA"],
        ["All,1,"],
        ["Source Capital Inc,,"],
        ["*ST Songjiang,,"],
        ["Bank of New York Mellon Capital Trust IV,,"],
    ],
)
def test_last_rows_that_could_be_firms_are_data(last, write):
    found = panelse.fit(write("firm,x,y", *lines(), *last), "I(fill(y, 0)) ~ 1", strict=True)
    assert figures(found, "ols", "n_obs") == [24 + len(last)] and not found.notes


@pytest.mark.parametrize(
    "rows",
    [
        [*lines(), f"Total,{X.sum():.2f},4.1"],
        [*lines(MONTHS), "Growth,1.5,2.5"],
        ["1,2,3", *lines(range(100, 124))],
        [",196847,976191", *lines(MONTHS)],
    ],
)
def test_a_row_in_doubt_stops_the_run_and_either_flag_settles_it(rows, write, advised):
    words = "fit", write("firm,x,y", *rows), "y ~ x"
    assert advised(r"--skip-lines \S+", *words)[0]["n_obs"] == "24"
    assert advised(r"--keep-lines \S+", *words)[0]["n_obs"] == "25"


@pytest.mark.parametrize("first", [NAMES, MONTHS, range(24)], ids=["names", "dates", "numbers"])
@pytest.mark.parametrize("title", [[], ["Simulated firms", ""]])
def test_a_file_without_a_header_keeps_its_first_row(first, title, write):
    found = panelse.fit(write(*title, *lines(first)), "column_3 ~ column_2")
    same_results(found, EXPECTED)
    assert "no header" in found.notes[0]


def test_the_flags_overrule_every_guess_about_the_header(write, advised):
    assert advised("--header 1", "fit", write("id,0.5,0.25", *lines()), "`0.25` ~ `0.5`")
    path = write("a,1,2", *lines())
    assert advised("--header none", "fit", path, "column_3 ~ column_2")[0]["n_obs"] == "25"
    prose = [f"These,are,words {number}" for number in range(450)]
    path = write(*prose, "firm,x,y", "Firm,1,1", *lines(), "Other,2,2", "Another,3,3")
    for flags in (
        {"header": 451, "skip_lines": [452, "477-"]},
        {"skip_lines": "1-450,452,477-478"},
    ):
        same_results(panelse.fit(path, "y ~ x", **flags), EXPECTED)


@pytest.mark.parametrize("flags", [{"header": "first"}, {"skip_lines": "5-2"}, {"keep_lines": 0}])
def test_a_wrong_line_number_is_refused_before_the_file_is_read(flags):
    with pytest.raises(panelse.UsageError, match=f"--{next(iter(flags)).replace('_', '-')} takes"):
        panelse.fit("never opened.csv", "y ~ x", **flags)


@pytest.mark.parametrize("tickers", [["AAA"], ["AAA", "BBB"]])
def test_yfinances_three_header_rows(tmp_path, tickers):
    import pandas as pd

    columns = pd.MultiIndex.from_product([["Close", "Open"], tickers], names=["Price", "Ticker"])
    values = np.repeat([Y, X], len(tickers), axis=0).T
    pd.DataFrame(values, pd.Index(MONTHS, name="Date"), columns).to_csv(tmp_path / "prices.csv")
    formula = "Close ~ Open" if len(tickers) == 1 else "Close_BBB ~ Open_AAA"
    for time in ("Date", "Price"):
        found = panelse.fit(tmp_path / "prices.csv", formula, time=time, se="ols,white,nw:1")
        close(figures(found, "white"), figures(EXPECTED, "white"))


@pytest.mark.parametrize(
    ("value", "note"),
    [
        ("(1)", "(1) Data not available."),
        ("-9", "Note: -9 = not reported"),
        ("-7", "Note: missing values are coded as -7 or -8."),
        ("9999", "Note: 9999 means no answer"),
        ('"$$ER: E100,NO DATA"', None),
        ('"-99,a"', None),
        ("it's=gone", None),
        ("--", None),
        ("x" * 80, None),
    ],
)
def test_a_mark_for_no_value_stops_the_run_and_the_advised_na_works(value, note, tmp_path, advised):
    rows = ["firm,x,y", *lines(), f"Late,{value},1", *lines()[:2], *[note] * bool(note)]
    (path := tmp_path / "data.csv").write_text("\n".join(rows) + "\n")
    assert advised(r"pass (--na.*)", "fit", path, "y ~ x")[0]["n_obs"] == "26"


@pytest.mark.parametrize(
    "title",
    [
        "Returns on days -2 to 2; firms with missing prices are left out",
        "Firms with missing prices on days -2 to 2 are left out",
        "Estimation window -99 to -2",
    ],
)
def test_a_number_in_a_title_is_no_code(title, tmp_path):
    rows = [title, "firm,x,y", *lines(), "Early,-2,1", "Earlier,-99,1"]
    (tmp_path / "data.csv").write_text("\n".join(rows) + "\n")
    assert figures(panelse.fit(tmp_path / "data.csv", "y ~ x"), "ols", "n_obs")[0] == 26


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize("na", [["ret=-66,-99", "tic=X"], {"RET": [-66, -99], "tic": "X"}])
def test_na_for_one_column_spares_the_others(tmp_path, kind, na):
    data = pl.DataFrame(
        {"tic": list("AXBCD"), "ret": [-66, 1, -99, 2, 3], "prc": [1, -66, 2, -99, 3]}
    )
    getattr(data, f"write_{kind}")(path := tmp_path / f"data.{kind}")
    assert panelse.describe(path, na=na).tidy()["missing"].to_list() == [1, 2, 0]
    panelse.fit(path, "prc ~ 1", na=na, save=tmp_path / "saved.parquet")
    assert pl.read_parquet(tmp_path / "saved.parquet").null_count().row(0)[:3] == (1, 2, 0)
    with pytest.raises(panelse.DataError, match=r"--na rte=.*no column 'rte'.*'ret'"):
        panelse.fit(path, "prc ~ 1", na="rte=-66")


def test_a_column_of_codes_does_not_prove_the_decimal_mark(tmp_path, advised):
    rows = [f"{1000 * x:,.0f};{y:.0f};64.19".replace(",", ".") for x, y in zip(X, Y, strict=True)]
    (path := tmp_path / "data.csv").write_text("\n".join(["x;y;nace", *rows]) + "\n")
    found = advised("--decimal comma", "fit", path, "x ~ 1")
    close(float(found[0]["estimate"]), 1000 * X.mean())


def test_stray_quotes_do_not_swallow_rows(tmp_path, advised):
    rows = [row.replace(",", "\t") + "\tplain" for row in lines()]
    rows[3], rows[9] = rows[3].replace("plain", '"Open'), rows[9].replace("plain", '12"')
    (path := tmp_path / "data.txt").write_text("\n".join(["firm\tx\ty\tlabel", *rows]) + "\n")
    assert advised("--quotes text", "fit", path, "y ~ x")[0]["n_obs"] == "24"
    assert advised("--quotes pair", "fit", path, "y ~ x")[0]["n_obs"] == "18"


def test_spaces_around_quotes_and_full_width_digits(tmp_path):
    wide = str.maketrans("0123456789.", "０１２３４５６７８９．")
    rows = (
        f'"{n}, Inc" , {x} ,"{y}" '.translate(wide) for n, x, y in zip(NAMES, X, Y, strict=True)
    )
    (path := tmp_path / "data.csv").write_text("\n".join(['"firm" , "x" , "y"', *rows]), "utf-8")
    same_results(panelse.fit(path, "y ~ x"), EXPECTED)


def series(dates):
    return pl.DataFrame({"t": dates, "x": np.random.default_rng(0).normal(size=len(dates))})


def lagged(data, **options):
    return panelse.fit(data, "x ~ lag(x)", time="t", **options)


DAYS = [date(2015, 1, 1) + timedelta(days) for days in range(500)]
CALENDARS = {
    "weekdays": [day for day in DAYS if day.weekday() < 5],
    "all days": DAYS,
    "year ends": [date(year, 12, 31) for year in range(2001, 2016)],
    "month ends": [day for day in DAYS if (day + timedelta(1)).day == 1],
}


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("spelling", ["%y/%m/%d", "%d/%m/%y", "%m-%d-%y", "%d.%m.%y"])
def test_two_digit_years_are_found_wherever_they_stand(calendar, spelling):
    dates = CALENDARS[calendar]
    same_results(lagged(series([it.strftime(spelling) for it in dates])), lagged(series(dates)))


@pytest.mark.parametrize(("spelling", "order"), [("%d.%m.%y 16:00", "dmy"), ("%y-%m-%d", "ymd")])
def test_dates_in_doubt_stop_the_run_and_the_advice_works(spelling, order, tmp_path, advised):
    dates = [date(2001 + month // 12, 1 + month % 12, 5) for month in range(30) if month != 7]
    series([it.strftime(spelling) for it in dates]).write_csv(path := tmp_path / "data.csv")
    found = advised(f"--date-format {order}", "fit", path, "x ~ lag(x)", "--time", "t")
    close(float(found[0]["estimate"]), figures(lagged(series(dates)), field="estimate")[0])


def test_dates_that_a_spreadsheet_half_swapped(tmp_path, advised):
    dates, book = CALENDARS["weekdays"], openpyxl.Workbook()
    book.active.append(["t", "x"])
    for day, x in series(dates).rows():
        swapped = date(day.year, day.day, day.month) if day.day <= 12 else f"{day:%d/%m/%Y}"
        book.active.append([swapped, x])
    book.save(path := tmp_path / "data.xlsx")
    found = advised("--date-format swapped", "fit", path, "x ~ lag(x)", "--time", "t")
    close(float(found[0]["estimate"]), figures(lagged(series(dates)), field="estimate")[0])


@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d%b%Y", "%Y%m%d", "%Y-%m-%d 00:00:00"])
def test_a_day_in_two_spellings_is_one_cluster_effect_and_dummy(spelling):
    dates = CALENDARS["month ends"]
    written = [str(it) for it in dates] + [it.strftime(spelling) for it in dates] * 2
    for formula in ("x ~ 1", "x ~ I(x ** 2) | t"):
        found = panelse.fit(series(written), formula, se="cluster:t")
        same_results(found, panelse.fit(series(dates * 3), formula, se="cluster:t"))
        assert "spelled in two ways" in found.notes[0]


def test_periods_written_as_one_number(tmp_path, advised):
    expected = lagged(series(range(24)))
    same_results(lagged(series([200601 + 100 * (k // 4) + k % 4 for k in range(24)])), expected)
    months = [2008 + k // 12 + (1 + k % 12) / 100 for k in range(24)]
    for stored in (pl.Float64, pl.Float32):
        same_results(lagged(series(months).cast({"t": stored}), date_format="%Y.%m"), expected)
    for values in (months, [f"{2008 + k // 4}.{1 + k % 4}" for k in range(24)]):
        series(values).write_csv(path := tmp_path / "data.csv")
        found = advised(r"--date-format \S+", "fit", path, "x ~ lag(x)", "--time", "t")
        assert found[0]["n_obs"] == "23"
    with pytest.raises(panelse.DataError, match="yyyyqq or --date-format yyyymm"):
        lagged(series([200601 + 100 * (k // 3) + k % 3 for k in range(24)]))


def test_merged_cells_and_a_line_break_in_a_name(tmp_path):
    data = pl.DataFrame({"firm": np.arange(24) // 4, "year": np.arange(24) % 4, "x": X, "y": Y})
    frame = data.to_pandas().rename(columns={"y": "Total assets\nth USD"})
    frame.set_index(["firm", "year"]).to_excel(path := tmp_path / "data.xlsx", startcol=2)
    found = panelse.fit(path, "`Total assets th USD` ~ x", se="cluster:firm", strict=True)
    same_results(found, panelse.fit(data, "y ~ x", se="cluster:firm"))


@pytest.mark.parametrize("cell", ["XFD1048576", "XFD9000", "ZZ1048576"])
def test_a_stray_cell_is_named_and_spares_the_other_sheets(tmp_path, cell):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Clean")):
        for row in [("x", "y"), *zip(X, Y, strict=True)]:
            sheet.append(row)
    book.active[cell] = 1
    book.save(path := tmp_path / "data.xlsx")
    with pytest.raises(panelse.DataError, match=f"stray cell at {cell}"):
        panelse.fit(path, "y ~ x", sheet="Sheet")
    with pytest.raises(panelse.DataError, match="Choose one with --sheet"):
        panelse.fit(path, "y ~ x")
    same_results(panelse.fit(path, "y ~ x", sheet="Clean"), EXPECTED)


def test_describe_takes_codes_for_text_and_no_volume_for_an_entity():
    cusips = [f"{number:08}" for number in range(1500)] + ["17275R10"]
    assert panelse.describe(pl.DataFrame({"cusip": cusips})).tidy().row(0)[1:4] == ("text", 0, 0)
    for dates in (DAYS, DAYS * 2):
        prices = series(dates).with_columns(
            volume=RANDOM.integers(10**6, size=len(dates)) // 1000 * 1000
            + np.arange(len(dates)) % 490
        )
        assert "Entity" not in panelse.describe(prices).to_text()
