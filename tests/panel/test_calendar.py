from datetime import date, datetime, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelse
from panelse.panel import calendar as stray
from panelse.panel.calendar import TimeStep, read_calendar
from tests.helpers import PANEL, figures, make_panel, same_results


def periods(values, step=None, date_format=None):
    series = pl.Series(values)
    calendar = read_calendar(series, "t", TimeStep.parse(step), date_format)
    return pl.select(calendar.period(pl.lit(series))).to_series().to_list()


@pytest.mark.parametrize(
    "values",
    [
        [1999, 2000, 2002],
        [1999.0, 2000.0, 2002.0],
        [1990, 1995, 2005],
        ["9", "10", "12"],
        [199912, 200001, 200003],
        [199906, 199912, 200012],
        [19991231, 20000131, 20000331],
        [1999.75, 2000.0, 2000.5],
        ["1999Q4", "2000q1", "2000-Q3"],
        [19994, 20001, 20003],
        [202052, 202101, 202103],
        [202053, 202101, 202103],
        ["2020w52", "2021w1", "2021w3"],
        ["2020-W53", "2021-W01", "2021-W03"],
        ["2020W51", "2020W52", "2021W01"],
        ["1999m12", "2000m1", "2000M03"],
        ["1999-12", "2000-01", "2000-03"],
        ["31dec1999", "31JAN2000", "31-Mar-00"],
        ["12/31/1999", "1/31/2000", "3/31/2000"],
        ["31/12/1999", "31/01/2000", "31/03/2000"],
        ["31.12.68", "31.12.69", "31.12.71"],
        ["Dec 31, 1999", "January 31, 2000", "Mar 31, 2000"],
        ["1999-12-31T23:00:00-05:00", "2000-01-31 00:00:00Z", "2000-03-31 12:00"],
        [date(1999, 12, 31), date(2000, 3, 30), date(2000, 9, 29)],
        [date(2021, 1, 1), date(2021, 1, 7), date(2021, 1, 22)],
        [datetime(1999, 6, 30, 16), datetime(2000, 6, 30, 16), datetime(2002, 6, 28, 13)],
    ],
    ids=str,
)
def test_every_spelling_finds_the_gap(values):
    assert periods(values) == [0, 1, 3]
    assert periods(values[::-1]) == [3, 1, 0]


def test_daily_and_finer_data_count_the_times_present():
    assert periods([date(2021, 1, 7), date(2021, 1, 8), date(2021, 1, 11)]) == [0, 1, 2]
    ticks = [datetime(2021, 1, 8, 9) + timedelta(hours=h) for h in (0, 1, 72)]
    assert periods(ticks) == [0, 1, 2]
    assert periods(ticks, "day") == [0, 0, 1]


def test_the_step_can_be_overridden():
    assert periods([1990, 1995, 2005], "1") == [0, 5, 15]
    assert periods([200103, 200112, 200203], "year") == [0, 0, 1]


@pytest.mark.parametrize(
    ("values", "date_format", "expected"),
    [
        ([200111, 200112, 200201], None, [0, 1, 2]),
        ([200111, 200112, 200201], "yyyyww", [0, 1, 42]),
        ([200111, 200112, 200201], "number", [0, 1, 90]),
        ([20013, 20014, 20021], "number", [0, 1, 8]),
        ([20013, 20014, 20015, 20021], None, [0, 1, 2, 8]),
        ([200152, 200153, 200154, 200201], None, [0, 1, 2, 49]),
        ([10003, 10004, 10011], None, [0, 1, 8]),
    ],
)
def test_packed_periods_and_their_look_alikes(values, date_format, expected):
    assert periods(values, date_format=date_format) == expected


@pytest.mark.parametrize(
    ("values", "date_format"), [([200153, 200201], None), ([200113], "yyyymm"), (["a"], "number")]
)
def test_a_period_that_does_not_exist_is_refused(values, date_format):
    with pytest.raises(panelse.DataError, match="--date-format"):
        periods(values, date_format=date_format)


def test_a_week_in_a_condition_covers_all_its_days():
    days = pl.date_range(date(2020, 12, 1), date(2021, 1, 31), eager=True)
    data = pl.DataFrame({"day": days, "y": range(len(days))})
    for week, count in (("2020w52", 9), ("2020-W53", 7)):
        assert (
            figures(panelse.fit(data, "y ~ 1", where=f"day == '{week}'"), "ols", "n_obs") == count
        )


def monthly(stray_day):
    """One firm's last row falls on another day of its month."""
    data = make_panel(years=30, fill=0.95, order="year")
    month = pl.col("year") - 1990
    ends = pl.date(2001 + month // 12, 1 + month % 12, 1).dt.month_end()
    is_stray = pl.int_range(pl.len()) == 300
    return data.with_columns(date=ends - pl.duration(days=stray_day * is_stray))


@pytest.mark.parametrize("stray_day", [1, 14])
def test_a_stray_date_leaves_a_file_monthly(stray_day, batching):
    data, lagged = monthly(stray_day), {"se": "dk:2,thompson:1,nw:1,fm-nw:1", "entity": "firm"}
    found = panelse.fit(data, "y ~ lag(x, 2)", time="date", **lagged)
    same_results(found, panelse.fit(data, "y ~ lag(x, 2)", time="year", **lagged))
    assert any("lags count months" in note for note in found.notes)
    same_results(*(panelse.fit(data, "y ~ x", time=t, se="dk:2") for t in ("date", "year")))

    beside = panelse.fit(data, "y ~ x", cluster="firm,date", strict=True)
    alone = panelse.fit(data, "y ~ x", se="cluster:date")
    assert (beside.vcov("cluster:date") == alone.vcov("cluster:date")).all()
    by_day = panelse.fit(data, "y ~ lag(x)", time="date", entity="firm", time_step="day")
    assert "observed day" in by_day.to_text()
    assert "Advice" in panelse.diagnose(data, "y ~ x", cluster="firm,date").to_text()


@pytest.mark.parametrize("entity", ["firm", None])
@pytest.mark.parametrize(("days", "unit"), [(1, "observed day"), (7, "week"), (14, "2 weeks")])
def test_finer_data_are_not_taken_for_monthly(days, unit, entity, monkeypatch):
    monkeypatch.setattr(stray, "_GLANCE_ROWS", 300)
    since = pl.duration(days=days * (pl.col("year") - 1990))
    data = make_panel(years=70).with_columns(date=date(2001, 1, 3) + since)
    result = panelse.fit(data, "y ~ x", time="date", entity=entity, se="dk:1")
    assert f"lag unit: {unit}" in result.to_text()


def test_day_and_month_order_is_never_guessed():
    values = ["01/02/2001", "01/03/2001", "01/05/2001"]
    with pytest.raises(panelse.DataError, match="--date-format"):
        periods(values)
    assert periods(values, date_format="%d/%m/%Y") == [0, 1, 3]
    assert periods(["01/01/2001", "01/01/2002"]) == [0, 1]  # both readings agree


@pytest.mark.parametrize("dtype", [pl.Date, pl.String])
def test_mixed_fiscal_year_ends_get_a_note_and_a_cure(dtype, batching):
    data = make_panel().with_columns(
        datadate=pl.date("year", 1 + pl.col("firm") % 12, 28).cast(dtype)
    )
    monthly = panelse.fit(data, "y ~ x", cluster="firm,datadate")
    assert "month" in monthly.to_text() and any(
        "--time-step year" in note for note in monthly.notes
    )
    yearly = panelse.fit(data, "y ~ lag(x)", cluster="firm,datadate", time_step="year")
    same_results(yearly, panelse.fit(data, "y ~ lag(x)", cluster="firm,year"))


@pytest.mark.parametrize("options", [{"se": "dk:1"}, {"se": "nw:1", "entity": "firm"}])
def test_day_numbers_are_not_silently_taken_for_periods(options):
    data = make_panel().with_columns(day=pl.date("year", 12, 31).to_physical())
    assert "store them as dates" in panelse.fit(data, "y ~ x", time="day", **options).notes[0]
    with pytest.raises(panelse.DataError, match="plain numbers"):
        panelse.fit(data, "y ~ x", time="day", time_step="year", **options)


def test_quarters_written_as_five_digits():
    quarter = (2000 + pl.col("year") % 1990 // 4) * 10 + pl.col("year") % 1990 % 4 + 1
    data = make_panel().with_columns(yyyyq=quarter)
    same_results(*(panelse.fit(data, "y ~ x", cluster=["firm", t]) for t in ("yyyyq", "year")))


def test_periods_come_from_the_whole_file():
    data = make_panel().with_columns(odd=pl.col("year") % 2)
    result = panelse.fit(data, "y ~ x", where="odd == 1", se="dk:1,cluster:year", **PANEL)
    assert (result.vcov("dk:1") == result.vcov("cluster:year")).all()


@pytest.mark.parametrize(
    ("name", "found"),
    [
        ("fyear", True),
        ("DataDate", True),
        ("fiscal_qtr", True),
        ("yyyymm", True),
        ("update", False),
        ("birth_year", False),
        ("timeline", False),
    ],
)
def test_time_is_recognised_by_name(name, found):
    result = panelse.fit(make_panel().rename({"year": name}), "y ~ x", cluster=[name, "firm"])
    assert ("thompson:2" in result.tidy()["method"]) == found
    assert any("--time" in note for note in result.notes) != found


PIECES = st.sampled_from(
    [
        "2001",
        "12",
        "31",
        "0",
        "00",
        "-",
        "/",
        ".",
        "Q",
        "m",
        "dec",
        "T",
        ":",
        " ",
        "+",
        "e9",
        "9" * 30,
        "nan",
    ]
)
TEXTS = st.one_of(st.text(max_size=12), st.lists(PIECES, max_size=9).map("".join))
VALUES = st.one_of(
    *(
        st.lists(kind, min_size=1, max_size=4, unique=True)
        for kind in (
            TEXTS,
            st.integers(-(2**63), 2**63 - 1),
            st.dates(),
            st.floats(allow_nan=False, allow_infinity=False),
        )
    )
)


@settings(max_examples=400)
@given(VALUES, st.sampled_from([None, "year", "3"]))
def test_any_values_give_periods_or_our_own_error(values, step):
    try:
        found = periods(values, step)
    except panelse.DataError as error:
        assert "'t'" in str(error)
    else:
        assert min(found) == 0
