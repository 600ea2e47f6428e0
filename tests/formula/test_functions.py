"""Each function against pandas or plain Python, in a formula and in a step alike."""

import calendar
import math
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import panelse
from tests.helpers import PANEL, close, make_panel, same_results


def messy():
    """Shuffled, with gaps, missing values, ties and text ids."""
    frame, random = make_panel(3, gap=4).to_pandas(), np.random.default_rng(1)
    frame["firm"] = "F" + frame["firm"].astype(str)
    frame["tied"] = frame["z"].round()
    for name in ("x", "tied", "w"):
        frame.loc[random.random(len(frame)) < 0.15, name] = np.nan
    return frame


DATA = messy()


@pytest.fixture(params=["formula", "streamed", "step"])
def compute(request, tmp_path, monkeypatch):
    """Gives an expression's value in each row."""
    if request.param == "streamed":
        monkeypatch.setenv("PANELSE_BATCH_ROWS", "41")
        monkeypatch.setenv("PANELSE_HELD_BYTES", "0")

    def values(text, data=DATA, **options):
        options = (PANEL if data is DATA else {}) | options
        if request.param == "step":
            return panelse.prepare(data, f"let(it = {text})", **options).data["it"]
        data = pl.DataFrame(data).with_columns(outcome=pl.int_range(pl.len()))
        saved = tmp_path / "saved.parquet"
        panelse.fit(data, "outcome ~ 1", let={"it": text}, save=saved, **options)
        return pl.read_parquet(saved)["it"]

    return values


def within(column, how, by="ind", data=DATA):
    return data.groupby(by)[column].transform(how)


def breakpoints(method):
    def bins(group):
        known = group.loc[group["flag"] == 1, "x"].dropna()
        cuts = np.quantile(known, [0.25, 0.5, 0.75], method=method)
        return (1 + (group["x"].to_numpy()[:, None] > cuts).sum(axis=1)) + 0 * group["x"]

    return pd.concat(bins(group) for _, group in DATA.groupby("ind")).sort_index()


def weighted_mean():
    both = DATA.assign(xw=DATA["x"] * DATA["w"], w=DATA["w"] + 0 * DATA["x"])
    return within("xw", "sum", data=both) / within("w", "sum", data=both)


def trimmed():
    low, high = (within("x", lambda it, at=at: it.quantile(at)) for at in (0.1, 0.9))
    return DATA["x"].where(DATA["x"].between(low, high))


X, Z, W = DATA["x"], DATA["z"], DATA["w"]
IN_TIME = DATA.sort_values("year")
NUMBERS = {
    "floor(x) + 10 * ceil(z) + 100 * sign(x)": np.floor(X) + 10 * np.ceil(Z) + 100 * np.sign(X),
    "asinh(x)": np.arcsinh(X),
    "x % -0.7": X % -0.7,
    "-year % 7 * 2": (-DATA["year"] % 7) * 2,
    "3 * year % 7": 3 * (DATA["year"] % 7),
    "least(x, z, 0)": np.minimum(np.minimum(X, Z), 0),
    "greatest(x, w)": np.maximum(X, W),
    "clip(x, -1, w)": np.minimum(np.maximum(X, -1), W),
    "row_sum(x, w)": DATA[["x", "w"]].sum(axis=1, min_count=1),
    "row_mean(x, w, tied)": DATA[["x", "w", "tied"]].mean(axis=1),
    "between(z, x, 1)": Z.between(X, 1) + 0 * X,
    "fill(x, w, 9)": X.fillna(W).fillna(9),
    "ifelse(z > 0, NA, x)": X.where(Z <= 0),
    "case(z < 0, 1, x < 0, 2, 3)": (3 - (X < 0) + 0 * X).mask(Z < 0, 1),
    "count()": len(DATA) + 0 * Z,
    "count(by=ind^year)": within("z", "size", ["ind", "year"]),
    "count(x, by=ind^year)": within("x", "count", ["ind", "year"]),
    "n_distinct(tied, by=ind)": within("tied", "nunique"),
    "n_distinct(firm, by=year)": within("firm", "nunique", "year"),
    "sum(x, by=ind^year)": within("x", lambda it: it.sum(min_count=1), ["ind", "year"]),
    "sd(x, by=tied)": within("x", "std", "tied"),
    "min(x, by=ind) + max(w)": within("x", "min") + W.max(),
    "median(x, by=ind)": within("x", "median"),
    "quantile(x, 0.1, by=ind)": within("x", lambda it: it.quantile(0.1)),
    "mean(x, weight=w, by=ind)": weighted_mean(),
    "sum(x, weight=w)": (X * W).sum() + 0 * Z,
    "mean(x, among=year < 1993, by=firm)": within(
        "x", "mean", "firm", DATA.assign(x=X.where(DATA["year"] < 1993))
    ),
    "first(x, by=firm)": within("x", "first", "firm", IN_TIME).sort_index(),
    "last(x, by=firm)": within("x", "last", "firm", IN_TIME).sort_index(),
    "rank(tied, by=ind)": within("tied", "rank"),
    "trim(x, 0.1, by=ind)": trimmed(),
    "bin(x, 4, among=flag == 1, by=ind)": breakpoints("linear"),
    "sum(z, by=floor(year / 5))": within("z", "sum", DATA["year"] // 5),
    "cumsum(x)": within("x", "cumsum", "firm", IN_TIME).sort_index(),
}


@pytest.mark.parametrize("text", NUMBERS)
def test_a_function_of_numbers_equals_pandas(text, compute):
    close(compute(text).cast(pl.Float64).to_numpy(), NUMBERS[text].to_numpy(dtype=float), 1e-11)


def window_by_hand(how, start, end, least):
    def value(row):
        near = (DATA["firm"] == row.firm) & (DATA["year"] - row.year).between(start, end)
        values = IN_TIME.loc[near[IN_TIME.index]].dropna(subset="x")
        return how(values) if len(values) >= least else np.nan

    return [value(row) for row in DATA.itertuples()]


@pytest.mark.parametrize("name", ["count", "sum", "mean", "sd", "min", "max"])
@pytest.mark.parametrize(("start", "end", "least"), [(-2, 0, 3), (-9, -2, 2), (-1, 5, 1)])
def test_a_window_counts_calendar_periods(name, start, end, least, compute):
    keyword = "" if least == end - start + 1 else f", min_rows={least}"
    how = "std" if name == "sd" else name
    expected = window_by_hand(lambda it: it["x"].agg(how), start, end, least)
    close(compute(f"{name}(x, window={start}:{end}{keyword})").to_numpy(), expected, 1e-11)


def test_windows_take_weights_and_carry_values_forward(compute):
    expected = window_by_hand(lambda it: np.average(it["x"], weights=it["year"]), -3, 0, 1)
    close(compute("mean(x, weight=year, window=-3:0, min_rows=1)").to_numpy(), expected)
    close(compute("carry(x, 2)").to_numpy(), window_by_hand(lambda it: it["x"].iloc[-1], -2, 0, 1))
    close(compute("count(x, window=-2:-1, min_rows=0)").to_numpy(), window_by_hand(len, -2, -1, 0))


def test_a_huge_value_that_has_left_the_window_costs_no_digits(compute):
    data = pl.DataFrame({"t": range(6), "x": [1e18, 0.1, 0.2, 0.4, 0.4, 0.4]})
    close(compute("sum(x, window=-1:0)", data, time="t")[2:].to_numpy(), [0.3, 0.6, 0.8, 0.8])
    assert compute("sd(x, window=-2:0)", data, time="t")[-1] == 0


@pytest.mark.parametrize(("count", "share"), [(700, 0.01), (100, 0.29), (33, 0.5), (9, 0), (9, 1)])
def test_statas_quantiles_average_where_the_position_is_whole(count, share, compute):
    position = Decimal(str(share)) * count
    pair = min(max(math.ceil(position), 1), count), min(math.floor(position) + 1, count)
    data = pl.DataFrame({"x": range(count, 0, -1)})
    assert compute(f"quantile(x, {share})", data, quantiles="stata")[0] == sum(pair) / 2


def test_statas_quantiles_hold_for_bins_and_summaries(compute):
    found = compute("bin(x, 4, among=flag == 1, by=ind)", quantiles="stata")
    close(found.to_numpy(), breakpoints("averaged_inverted_cdf"))
    quartiles = panelse.summary(DATA, "z", quantiles="stata").tidy().select("p25", "p75").row(0)
    close(quartiles, np.quantile(Z, [0.25, 0.75], method="averaged_inverted_cdf"))


@pytest.mark.parametrize("digits", [-1, 0, 1])
def test_halves_round_away_from_zero(digits, compute):
    values = [-25.0, -2.5, -0.25, 0.49999999999999994, 0.5, 0.75, 1.5, 15.0, 1234.56]
    unit = Decimal(10) ** -digits
    expected = [float((Decimal(it) / unit).quantize(1, ROUND_HALF_UP) * unit) for it in values]
    assert compute(f"round(x, {digits})", pl.DataFrame({"x": values})).to_list() == expected


DAYS = [date(1999, 12, 25) + timedelta(days=it) for it in range(0, 460, 3)] + [date(2001, 2, 28)]


def months_later(day, months):
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    last = calendar.monthrange(year, month + 1)[1]
    is_last = (day + timedelta(days=1)).day == 1
    return date(year, month + 1, last if is_last else min(day.day, last))


DATES = {
    "10000 * year(d) + 100 * month(d) + day(d)": lambda it: int(f"{it:%Y%m%d}"),
    "quarter(d)": lambda it: (it.month + 2) // 3,
    "period(d, 'week')": lambda it: it - timedelta(days=it.weekday()),
    "period(d, 'quarter')": lambda it: date(it.year, (it.month - 1) // 3 * 3 + 1, 1),
    "add_months(d, 1)": lambda it: months_later(it, 1),
    "add_months(d, -day(d))": lambda it: months_later(it, -it.day),
    "date(3 + date(d) - 1)": lambda it: it + timedelta(days=2),
    "date(d) - 2000-01-01": lambda it: (it - date(2000, 1, 1)).days,
    "date(2001, 2, day(d))": lambda it: date(2001, 2, it.day) if it.day < 29 else None,
    "period(d, 'month') == '2000-02'": lambda it: (it.year, it.month) == (2000, 2),
    "between(date(d), 20000201, '2000Q2')": lambda it: date(2000, 2, 1) <= it < date(2000, 7, 1),
    "max(date(d))": lambda _: max(DAYS),
    "text(date(d))": str,
}


@pytest.mark.parametrize("text", DATES)
@pytest.mark.parametrize("spelling", [None, "%Y%m%d", "%d%b%Y"])
def test_a_function_of_dates_equals_pythons_calendar(text, spelling, compute):
    column = pl.Series(DAYS).dt.to_string(spelling) if spelling else pl.Series(DAYS)
    data = pl.DataFrame({"d": column.cast(pl.Int32) if spelling == "%Y%m%d" else column})
    assert compute(text, data).to_list() == list(map(DATES[text], DAYS))


@pytest.mark.parametrize(
    ("values", "months"),
    [([200112, 200203], [12, 3]), ([20014, 20021], [10, 1]), (["2001Q4", "2002Q2"], [10, 4])],
)
def test_functions_take_the_periods_that_the_calendar_takes(values, months, compute):
    assert compute("month(t)", pl.DataFrame({"t": values})).to_list() == months


def test_a_function_sees_the_dates_that_a_time_step_merges(compute):
    data = pl.DataFrame({"t": [200106, 200112, 200203], "firm": [1, 2, 1]})
    found = compute("month(t)", data, entity="firm", time="t", time_step="year")
    assert found.to_list() == [6, 12, 3]


WORDS = pl.DataFrame({"s": ["Ab c", None, "007", "é1"], "n": [12.0, 3.5, None, -4.0]})
TEXT = {
    "substr(s, 2, 2)": ["b ", None, "07", "1"],
    "substr(s, -1)": ["c", None, "7", "1"],
    "upper(s)": ["AB C", None, "007", "É1"],
    "length(strip(substr(lower(s), 1, 3)))": [2, None, 3, 2],
    "contains(s, '0')": [0, None, 1, 0],
    "replace(s, '0', '.')": ["Ab c", None, "..7", "é1"],
    "concat(s, '-', n)": ["Ab c-12", None, None, "é1--4"],
    "text(n + 1, 3)": ["013", "4.5", None, "-03"],
    "number(s)": [None, None, 7, None],
    "fill(s, 'none')": ["Ab c", "none", "007", "é1"],
    "case(n > 5, 'big', n > 0, NA, s)": ["big", None, None, "é1"],
    "substr(s, 1, 1) in ('A', '0')": [1, None, 1, 0],
    "min(s)": ["007"] * 4,
}


@pytest.mark.parametrize("text", TEXT)
def test_functions_of_text(text, compute):
    assert compute(text, WORDS).to_list() == TEXT[text]


def test_industries_are_kenneth_frenchs(compute):
    """Drugs, software, systems design, banks, and a code that he does not list."""
    data = pl.DataFrame({"sic": [2834, 7372, 7373, 6020, 9995, None]})
    expected = {
        12: [10, 6, 6, 11, 12, None],
        48: [13, 34, 35, 44, None, None],
        49: [13, 36, 36, 45, None, None],
    }
    for count, industries in expected.items():
        assert compute(f"fama_french(sic, {count})", data).to_list() == industries


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mean(x, weight=z)", "negative in"),
        ("sum(x, weight=z, window=-1:0)", "negative in"),
        ("first(x, by=ind)", "several rows"),
        ("max(x, z)", r"greatest\(a, b\)"),
        ("x == NA", r"missing\(x\)"),
        ("upper(firm) + 1", "gives text"),
        ("ifelse(x > 0, 'a', 1)", "among text"),
        ("date(year, 1, 1) + date(year, 1, 1)", "date - date"),
        ("month(firm)", "not a period or a date"),
    ],
)
def test_a_misuse_is_refused(text, message, compute):
    with pytest.raises(panelse.PanelseError, match=message):
        compute(text)


def notes_of(term, data=DATA):
    return " ".join(panelse.summary(data, term).notes)


def test_a_column_called_na_wins_over_the_literal():
    data = DATA.assign(na=DATA["z"])
    same_results(panelse.fit(data, "y ~ I(NA + 1)"), panelse.fit(data, "y ~ I(z + 1)"))
    assert "column of that name" in notes_of("I(NA + 1)", data)


def test_a_plain_mean_in_a_formula_is_missing_where_its_argument_is():
    assert panelse.summary(DATA, "mean(x, by=ind)").tidy()["n"][0] == X.count()
    assert f"in {X.isna().sum()} rows" in notes_of("mean(x, by=ind)")
    assert panelse.summary(DATA, "mean(x, by=ind, among=TRUE)").tidy()["n"][0] == len(X)


def test_arithmetic_on_packed_dates_gets_a_note():
    data = DATA.assign(day=10_000 * DATA["year"] + 1231)
    assert "day looks like yyyymmdd" in notes_of("I(day + 1)", data)
    assert not notes_of("I(year + 1) + I(day > 0)", data)


@pytest.mark.parametrize(
    "where", [["z > 0", "top == 3"], "bin(w, 3, by=ind) == 3 & z > 0"], ids=["apart", "joined"]
)
def test_a_statistic_in_where_uses_the_rows_that_the_other_conditions_keep(where, batching):
    rows = DATA[Z > 0]
    rows = rows.assign(centre=within("z", "mean", data=rows))
    rows = rows[rows["w"] > within("w", lambda it: it.quantile(2 / 3), data=rows)]
    lets = {"top": "bin(w, 3, by=ind)", "centre": "mean(z, by=ind)"}
    found = panelse.fit(DATA, "y ~ centre", let=lets, where=where)
    same_results(found, panelse.fit(rows, "y ~ centre"))


def test_weights_groups_clusters_and_fixed_effects_take_expressions(batching):
    named = DATA.assign(a=1 / W, b=1 * (Z > 0), c=DATA["firm"].str[-1], d=DATA["year"] // 3)
    found = panelse.fit(
        DATA, "y ~ x | floor(year / 3)^ind", weights="1/w", by="z > 0", cluster="substr(firm, -1)"
    )
    same_results(found, panelse.fit(named, "y ~ x | d^ind", weights="a", by="b", cluster="c"))


def test_a_column_whose_name_reads_as_an_expression_wins():
    data = DATA.assign(**{"1/w": W})
    same_results(panelse.fit(data, "y ~ x", weights="1/w"), panelse.fit(data, "y ~ x", weights="w"))
