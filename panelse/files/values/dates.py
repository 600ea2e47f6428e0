"""Turns the distinct values of a column into points in time, whatever their spelling."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from functools import cache
from itertools import pairwise
from typing import NoReturn

import polars as pl

from panelse.common.messages import listed, quoted
from panelse.errors import DataError
from panelse.files.values.patterns import narrow

DAYS_1960_TO_1970 = 3_653  # Stata and SAS count from the first, polars from the second

_MONTH_NAMES = [
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
]
_MONTHS = {name[:n]: i for i, name in enumerate(_MONTH_NAMES, start=1) for n in (3, 4, 9)}

_CLOCK = re.compile(
    r"[T :,]\s*(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?\s*([ap]m)?"
    r"\s*(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
_YEAR = r"(?P<year>\d{4})"
_SHORT_YEAR = r"(?P<year>\d{4}|\d\d)"
_SPELLINGS = (
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)?",
    rf"{_YEAR}(?:[-/]|[- ]?m)(?P<month>\d\d?)",
    rf"{_YEAR}[-/: ]?q(?P<quarter>[1-4])",
    rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
    rf"{_YEAR}-?[hs](?P<half>[12])",
    rf"{_YEAR}(?P<style>[- ]?w)(?P<week>\d\d?)(?:-(?P<weekday>[1-7]))?",
    rf"(?P<one>\d\d?)[-/.](?P<two>\d\d?)[-/.]{_SHORT_YEAR}",
    rf"(?P<month>\d\d?)[-/]{_YEAR}",
    rf"(?P<day>\d\d?)[-/. ]*(?P<name>[a-z]{{3,9}})[-/., ]*{_SHORT_YEAR}",
    rf"(?P<name>[a-z]{{3,9}})\.? (?P<day>\d\d?),? {_YEAR}",
    rf"(?P<name>[a-z]{{3,9}})[-/. ]*{_SHORT_YEAR}",
    rf"{_YEAR}[-/ ]?(?P<name>[a-z]{{3,9}})(?:[-/ ](?P<day>\d\d?))?",
)
PACKED = {
    "yyyyq": re.compile(rf"{_YEAR}\.?(?P<quarter>[1-4])"),
    "yyyyqq": re.compile(rf"{_YEAR}0(?P<quarter>[1-4])"),
    "yyyymm": re.compile(rf"{_YEAR}(?P<month>0[1-9]|1[0-2])"),
    "yyyyww": re.compile(rf"{_YEAR}(?P<week>0[1-9]|[1-4][0-9]|5[0-3])"),
}
"""Periods written as one number, by the names that --date-format takes."""


# What the numbers of a date such as 01/02/03 stand for, by the names that --date-format takes.
_ORDERS = {
    "mdy": ("month", "day", "year"),
    "dmy": ("day", "month", "year"),
    "ymd": ("year", "month", "day"),
}
_ORDER_NAMES = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}

Part = dict[str, str]  # the pieces of a date, under the names that `_SPELLINGS` gives them


def read_dates(values: pl.Series, name: str, date_format: str | None = None) -> list[datetime]:
    """One datetime for each value. It keeps the clock time as written, and its zone if any."""
    if values.dtype == pl.Date:
        return list(values.cast(pl.Datetime("us")))
    if isinstance(values.dtype, pl.Datetime):
        return list(values)
    texts = [text.removesuffix(".0") for text in values.cast(pl.String)]
    readings = _readings(texts, name, date_format)
    first, *others = readings.values()
    if others:
        unsure = next(text for text, a, b in zip(texts, first, others[0], strict=True) if a != b)
        ways = listed((_ORDER_NAMES[order] for order in readings), last="or")
        flags = listed((f"--date-format {order}" for order in readings), last="or")
        raise DataError(
            f"In the column {quoted(name)}, {quoted(unsure)} can be read {ways}. Pass {flags}."
        )
    return first


def one_spelling_each(labels: pl.Series, name: str, date_format: str | None) -> dict[str, str]:
    """For each of some distinct texts that spells the same date as an earlier one, that one."""
    shapes = labels.str.replace_all("[0-9]", "9").unique().str.replace_all("[a-z]", "a")
    shapes = shapes.str.replace_all("[A-Z]", "A").unique()
    if not 1 < len(shapes) < 100 or not shapes.str.contains("[^9.]|[.].*[.]").any():
        return {}
    texts = labels.to_list()
    try:
        readings = _readings(texts, name, date_format if date_format in _ORDERS else None, True)
    except DataError:  # they are not dates
        return {}
    if all(len(set(dates)) == len(dates) for dates in readings.values()):
        return {}
    first: dict[tuple[datetime, datetime | None], str] = {}  # a quarter is not its first month
    dates = read_dates(labels, name, date_format if date_format in (*_ORDERS, "swapped") else None)

    def span(start: datetime, text: str) -> tuple[datetime, datetime | None]:
        is_midnight = spells_time(text) and start.time() == time.min and start.date() < date.max
        return start, start + timedelta(days=1) if is_midnight else end_of(start, text)

    spellings = {
        text: first.setdefault(span(start, text), text)
        for text, start in zip(texts, dates, strict=True)
    }
    return {text: spelling for text, spelling in spellings.items() if text != spelling}


def _readings(
    texts: Sequence[str], name: str, date_format: str | None, as_they_stand: bool = False
) -> dict[str, list[datetime]]:
    """The dates under each order of day, month and year that the whole column allows."""
    if date_format in PACKED:
        parts = [_unpack(text, name, date_format) for text in texts]
    elif date_format and date_format not in ("number", "swapped", *_ORDERS):
        return {date_format: _as_formatted(texts, name, date_format)}
    else:
        parts = [_split(text) or _refuse(text, name) for text in texts]
    if any(map(_is_iso_week, parts)):
        parts = [part | {"style": "-W"} for part in parts]
    if date_format == "swapped":
        parts = [_swapped(part) for part in parts]
    orders = [date_format] if date_format in _ORDERS else list(_ORDERS)
    readings: dict[str, list[datetime]] = {}
    faults = []
    for order in orders if any("one" in part for part in parts) else orders[:1]:
        ordered = [_in_order(part, order) for part in parts]
        short_years = sorted({int(part["year"]) for part in ordered if len(part["year"]) == 2})
        century = _centuries(short_years)
        dates = []
        try:
            for part in ordered:
                dates.append(_assemble(part, century))
        except (ValueError, KeyError):
            faults.append(texts[len(dates)])
        else:
            _refuse_open_century(short_years, name)
            if dates not in readings.values():
                readings[order] = dates
    if not readings:
        _refuse(faults[0], name)
    if not (date_format or as_they_stand) and len(readings) == 1:
        _refuse_half_swapped(parts, texts, name, next(iter(readings)))
    return _likeliest(readings)


def _in_order(part: Part, order: str) -> Part:
    if "one" not in part:
        return part
    names = _ORDERS[order]
    found = part | dict(zip(names, (part["one"], part["two"], part["year"]), strict=True))
    return found if len(found["year"]) in (2, 4) else found | {"month": "0"}  # which no date has


def _likeliest(readings: dict[str, list[datetime]]) -> dict[str, list[datetime]]:
    """Decides between year first and year last, if only one order gives a regular calendar.

    01/02/03 is a date either way, but the wrong way scatters daily data over 31 years.
    """
    if "ymd" not in readings:
        return readings
    for pattern in (_are_month_ends, _skip_weekends, _are_evenly_spaced):
        shown = {order for order, dates in readings.items() if pattern(sorted(set(dates)))}
        if shown == {"ymd"}:
            return {"ymd": readings["ymd"]}
        if shown and "ymd" not in shown:
            return {order: dates for order, dates in readings.items() if order != "ymd"}
    return readings


def _are_month_ends(dates: Sequence[datetime]) -> bool:
    """Whether the dates are month ends, allowing three days for the last trading day."""
    return all((date + timedelta(days=4)).month != date.month for date in dates)


def _skip_weekends(dates: Sequence[datetime]) -> bool:
    return len(dates) >= 20 and all(date.weekday() < 5 for date in dates)


def _are_evenly_spaced(dates: Sequence[datetime]) -> bool:
    days, months = [it.toordinal() for it in dates], [12 * it.year + it.month for it in dates]
    steps = ({later - earlier for earlier, later in pairwise(it)} for it in (days, months))
    return any(len(it) == 1 and it != {0} for it in steps)


def _swapped(part: Part) -> Part:
    is_iso = {"month", "day"} <= part.keys()
    return part | {"month": part["day"], "day": part["month"]} if is_iso else part


def _refuse_half_swapped(
    parts: Sequence[Part], texts: Sequence[str], name: str, order: str
) -> None:
    """Refuses dates in which a spreadsheet swapped day and month, and left later days as text."""
    left = [(text, part) for text, part in zip(texts, parts, strict=True) if "one" in part]
    converted = [part for part in parts if {"month", "day"} <= part.keys()]
    could_not = all(max(int(part["one"]), int(part["two"])) > 12 for _, part in left)
    could = all(int(part["day"]) <= 12 for part in converted)
    if left and could_not and could and any(part["day"] != part["month"] for part in converted):
        raise DataError(
            f"The column {quoted(name)} has dates only up to the 12th, and later days as text such "
            f"as {quoted(left[0][0])}. A spreadsheet may have swapped day and month in the dates. "
            f"Pass --date-format swapped to undo that, or --date-format {order} if they are right."
        )


def month_start(months: pl.Expr) -> pl.Expr:
    """The first day of a month, counted from January of the year 0."""
    return pl.date(months // 12, months % 12 + 1, 1)


def looks_like_date(text: str) -> bool:
    """Whether text is spelled as a date. Bare digits are not: they may be any code."""
    part = None if text.isdigit() else _split(text)
    return part is not None and part.get("name", "may").lower() in _MONTHS


def spells_days(text: str) -> bool:
    """Without a time zone, which a column of dates could not keep."""
    part = _split(text.strip()) or {}
    clock = _CLOCK.search(part.get("clock", ""))
    return bool(part.keys() & {"day", "one"}) and not (clock and clock[6])


def spells_weeks(text: str) -> bool:
    part = _split(text) or {}
    return "week" in part and "weekday" not in part


def starts_stata_week(date: datetime) -> bool:
    """Stata's weeks start on 1 January, and the 52nd runs on to the year's end."""
    return date.timetuple().tm_yday in range(1, 359, 7)


def spells_time(text: str) -> bool:
    return "clock" in (_split(text.strip()) or {})


def end_of(start: datetime, text: str, date_format: str | None = None) -> datetime | None:
    """When the period after that which a text spells begins. None if it spells an instant."""
    if date_format in PACKED:
        part = _unpack(text, "", date_format)
    elif "%" in (spelling := date_format or ""):
        named = {"clock": "%[HI]", "day": "%[dj]", "month": "%[mbB]"}
        part = {piece: "" for piece, marks in named.items() if re.search(marks, spelling)}
    else:
        part = _split(text) or {}
    if "clock" in part:
        return None
    if part.keys() & {"day", "one", "weekday"}:
        return start + timedelta(days=1) if start.date() < date.max else None
    if "week" in part:
        is_last = part["week"] == "52" and not _is_iso_week(part)  # Stata's runs to the year's end
        return datetime(start.year + 1, 1, 1) if is_last else start + timedelta(days=7)
    lengths = {"quarter": 3, "half": 6, "month": 1, "name": 1}
    months = next((length for piece, length in lengths.items() if piece in part), 12)
    year, month = divmod(12 * start.year + start.month - 1 + months, 12)
    return datetime(year, month + 1, 1) if year <= date.max.year else None


def start_spelled(text: str) -> datetime:
    """When the time that a date in quotes spells begins."""
    return read_dates(pl.Series([text]), "--where")[0].replace(tzinfo=None)


def _is_iso_week(part: Part) -> bool:
    """ISO writes 2018-W01 or 2018W01, and Stata 2018w1. Only ISO's years can have 53 weeks."""
    style, week = part.get("style", ""), part.get("week", "")
    return style.startswith("-") or (style == "W" and week.startswith("0")) or week == "53"


def _unpack(text: str, name: str, date_format: str) -> Part:
    if not (match := PACKED[date_format].fullmatch(text)):
        raise _misfit(text, name, date_format)
    return match.groupdict()


@cache
def _spellings() -> list[re.Pattern[str]]:
    """Compiled late, since most runs read no dates."""
    return [re.compile(pattern, re.IGNORECASE | re.ASCII) for pattern in _SPELLINGS]


def _split(text: str) -> Part | None:
    if len(text) > 60:
        return None
    clock = _CLOCK.search(text := narrow(text))
    day = text[: clock.start()].rstrip(", ") if clock else text
    for spelling in _spellings():
        if match := spelling.fullmatch(day):
            found = {key: value for key, value in match.groupdict().items() if value}
            return found | ({"clock": clock[0]} if clock else {})
    return None


def _refuse_open_century(years: Sequence[int], name: str) -> None:
    """Where two-digit years go round the whole century, no widest gap shows where they begin."""
    gaps = sorted((later - earlier) % 100 for earlier, later in pairwise([*years, *years[:1]]))
    if len(years) > 2 and gaps[-1] == gaps[-2]:
        raise DataError(
            f"The column {quoted(name)} has two-digit years from all over a century, so nothing "
            "shows which century each is in. Export the dates with years of four digits."
        )


def _centuries(years: Sequence[int]) -> dict[str, int]:
    """Gives two-digit years their century, by cutting at the widest gap and ending by 2039."""
    if not years:
        return {}
    last = max(pairwise([*years, years[0] + 100]), key=lambda pair: pair[1] - pair[0])[0]
    end = last + (2000 if last < 40 else 1900)
    return {f"{year:02}": end - (last - year) % 100 for year in years}


def _assemble(part: Part, century: dict[str, int]) -> datetime:
    if "week" in part:
        year, week = int(part["year"]), int(part["week"])
        if _is_iso_week(part):
            return datetime.fromisocalendar(year, week, int(part.get("weekday", 1)))
        if not 1 <= week <= 52:
            raise ValueError("no such week")
        return datetime(year, 1, 1) + timedelta(weeks=week - 1)
    if "name" in part:
        number = _MONTHS[part["name"].lower()]
    elif "quarter" in part or "half" in part:
        number = 3 * int(part["quarter"]) - 2 if "quarter" in part else 6 * int(part["half"]) - 5
    else:
        number = int(part["month"])
    year = century.get(part["year"], int(part["year"]))
    date = datetime(year, number, int(part.get("day", 1)))
    if not (clock := _CLOCK.search(part.get("clock", ""))):
        return date
    hour, minute, second, fraction, noon, zone = clock.groups("")
    offset = None
    if zone:
        figures = re.sub(r"\D", "", zone).ljust(4, "0")
        ahead = timedelta(hours=int(figures[:2]), minutes=int(figures[2:]))
        offset = timezone(-ahead if zone[0] == "-" else ahead)
    return date.replace(
        hour=int(hour) % 12 + (12 if noon.lower() == "pm" else 0) if noon else int(hour),
        minute=int(minute),
        second=int(second or 0),
        microsecond=int(fraction[:6].ljust(6, "0")),
        tzinfo=offset,
    )


def _as_formatted(texts: Sequence[str], name: str, date_format: str) -> list[datetime]:
    if date_format.endswith(".%m") and any(re.search(r"\.0[1-9]", text) for text in texts):
        # Stored as a number, October has lost its zero, and a 32-bit float has gained digits.
        with suppress(ValueError):
            texts = [f"{float(text):.2f}" for text in texts]
    dates = []
    for text in texts:
        try:
            dates.append(datetime.strptime(text, date_format))
        except (ValueError, re.error) as error:
            raise _misfit(text, name, date_format) from error
    return dates


def _misfit(text: str, name: str, date_format: str) -> DataError:
    return DataError(
        f"The column {quoted(name)} holds {quoted(text)}, which does not fit --date-format "
        f"{quoted(date_format)}. Correct that, or pass --na if it means missing."
    )


def _refuse(text: str, name: str) -> NoReturn:
    raise DataError(
        f"The column {quoted(name)} holds {quoted(text)}, which is not a period or a date like "
        "the others. Give the spelling with --date-format, or pass --na if it means missing."
    )
