"""Turns the distinct values of a column into points in time, whatever their spelling."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone
from functools import cache
from itertools import pairwise

import polars as pl

from panelse.common.wording import quoted
from panelse.errors import DataError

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
    "yyyyq": re.compile(rf"{_YEAR}(?P<quarter>[1-4])"),
    "yyyymm": re.compile(rf"{_YEAR}(?P<month>0[1-9]|1[0-2])"),
    "yyyyww": re.compile(rf"{_YEAR}(?P<week>0[1-9]|[1-4][0-9]|5[0-3])"),
}
"""Periods written as one number, by the names that --date-format takes."""


def read_dates(values: pl.Series, name: str, date_format: str | None = None) -> list[datetime]:
    """One datetime for each value. It keeps the clock time as written, and its zone if any."""
    if values.dtype == pl.Date:
        return list(values.cast(pl.Datetime("us")))
    if isinstance(values.dtype, pl.Datetime):
        return list(values)
    texts = [text.removesuffix(".0") for text in values.cast(pl.String)]
    if date_format in PACKED:
        parts = [_unpack(text, name, date_format) for text in texts]
    elif date_format and date_format != "number":
        return [_as_formatted(text, name, date_format) for text in texts]
    else:
        parts = [_split(text) or _refuse(text, name) for text in texts]
    if any(map(_is_iso_week, parts)):
        parts = [part | {"style": "-W"} for part in parts]
    century = _centuries([part["year"] for part in parts if len(part["year"]) == 2])
    readings, faults = [], []
    for month, day in (("one", "two"), ("two", "one")):
        dates = []
        for text, part in zip(texts, parts, strict=True):
            try:
                dates.append(_assemble(part, century, month, day))
            except (ValueError, KeyError):
                faults.append(text)
                break
        else:
            readings.append(dates)
            if not any("one" in part for part in parts):
                break
    if not readings:
        _refuse(faults[0], name)
    if readings[0] != readings[-1]:
        unsure = next(text for text, a, b in zip(texts, *readings, strict=True) if a != b)
        raise DataError(
            f"In the column {quoted(name)}, {quoted(unsure)} can be read day first or month "
            "first. Pass --date-format '%d/%m/%Y' or --date-format '%m/%d/%Y'."
        )
    return readings[0]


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


def span_spelled(text: str) -> tuple[datetime, datetime]:
    """When the time that a date spells starts, and when the next does: '2001Q4' is three months."""
    start = read_dates(pl.Series([text]), "--where")[0].replace(tzinfo=None)
    part = _split(text) or {}
    if "clock" in part:
        length = "1us"
    elif part.keys() & {"day", "one", "weekday"}:
        length = "1d"
    elif "week" in part:
        if part["week"] == "52" and not _is_iso_week(part):
            return start, start.replace(month=12, day=31) + timedelta(days=1)
        length = "7d"
    else:
        length = "3mo" if "quarter" in part else "6mo" if "half" in part else "1mo"
    return start, pl.select(pl.lit(start).dt.offset_by(length)).item()


def _is_iso_week(part: dict[str, str]) -> bool:
    """ISO writes 2018-W01 or 2018W01, and Stata 2018w1. Only ISO's years can have 53 weeks."""
    style, week = part.get("style", ""), part.get("week", "")
    return style.startswith("-") or (style == "W" and week.startswith("0")) or week == "53"


def _unpack(text: str, name: str, date_format: str) -> dict[str, str]:
    if not (match := PACKED[date_format].fullmatch(text)):
        raise _misfit(text, name, date_format)
    return match.groupdict()


@cache
def _spellings() -> list[re.Pattern[str]]:
    """Compiled late, since most runs read no dates."""
    return [re.compile(pattern, re.IGNORECASE | re.ASCII) for pattern in _SPELLINGS]


def _split(text: str) -> dict[str, str] | None:
    if len(text) > 60:
        return None
    clock = _CLOCK.search(text)
    day = text[: clock.start()].rstrip(", ") if clock else text
    for spelling in _spellings():
        if match := spelling.fullmatch(day):
            found = {key: value for key, value in match.groupdict().items() if value}
            return found | ({"clock": clock[0]} if clock else {})
    return None


def _centuries(short_years: Sequence[str]) -> dict[str, int]:
    """Two-digit years lie on a circle: cut it at the widest gap, and end by 2039."""
    years = sorted(set(map(int, short_years)))
    if not years:
        return {}
    last = max(pairwise([*years, years[0] + 100]), key=lambda pair: pair[1] - pair[0])[0]
    end = last + (2000 if last < 40 else 1900)
    return {f"{year:02}": end - (last - year) % 100 for year in years}


def _assemble(part: dict[str, str], century: dict[str, int], month: str, day: str) -> datetime:
    """A date from its parts. `month` and `day` say which of 'one' and 'two' is which."""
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
        number = int(part.get("month") or part[month])
    year = century.get(part["year"], int(part["year"]))
    date = datetime(year, number, int(part.get("day") or part.get(day) or 1))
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


def _as_formatted(text: str, name: str, date_format: str) -> datetime:
    try:
        return datetime.strptime(text, date_format)
    except (ValueError, re.error) as error:
        raise _misfit(text, name, date_format) from error


def _misfit(text: str, name: str, date_format: str) -> DataError:
    return DataError(
        f"The column {quoted(name)} holds {quoted(text)}, which does not fit "
        f"--date-format {quoted(date_format)}. Mend that, or pass --na if it means missing."
    )


def _refuse(text: str, name: str) -> dict[str, str]:
    raise DataError(
        f"The column {quoted(name)} holds {quoted(text)}, which is not a period or a date like "
        "the others. Give the spelling with --date-format, or pass --na if it means missing."
    )
