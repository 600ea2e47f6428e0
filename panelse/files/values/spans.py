"""The stretch of time that each date of a column covers: a quarter, a day, or a single instant."""

import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import polars as pl

from panelse.common.messages import Note, printable, quoted
from panelse.errors import DataError
from panelse.files.values.dates import PACKED, end_of, looks_like_date, read_dates, spells_days
from panelse.files.values.kinds import OPEN_END, YEARS, Kind, Sort
from panelse.files.values.packed_dates import digits_of
from panelse.options.missing import na_flag

_NEVER = datetime(9999, 12, 31)
_NANOSECONDS = r":[0-9]{2}[.,][0-9]{6}([0-9]{1,3})"


class Spans(NamedTuple):
    """Of a column's distinct values, in the order of those."""

    starts: pl.Series  # by each one's own clock
    lasts: pl.Series | None  # the last day of each period. None for instants
    in_utc: pl.Series | None  # if all of them have a zone


def read_spans(name: str, values: pl.Series, kind: Kind, notes: list[Note]) -> Spans:
    """`values` are distinct texts or numbers that spell dates."""
    texts, date_format = digits_of(values), kind.format_of_dates(notes)
    known = [text for text in texts if text != OPEN_END]
    if date_format in (*PACKED, "number") and known and spells_days(known[0]):
        date_format = None  # it was given for another column
    if kind.packing or date_format is None:
        _refuse_codes(name, known, kind)
    if kind.packing == YEARS:
        starts = [datetime(int(text), 1, 1) for text in known]
        ends: list[datetime | None] = [start.replace(year=start.year + 1) for start in starts]
    else:
        starts = read_dates(pl.Series(known, dtype=pl.String), name, date_format) if known else []
        ends = [end_of(*pair, date_format) for pair in zip(starts, known, strict=True)]
    found = dict(zip(known, zip(starts, ends, strict=True), strict=True))
    pairs = [found.get(text, (_NEVER, None)) for text in texts]
    clocks = _times([start.replace(tzinfo=None) for start, _ in pairs], texts)
    if kind.sort is not Sort.INSTANT and (kind.sort is Sort.PERIOD or None not in ends):
        lasts = [end - timedelta(days=1) if end else start for start, end in pairs]
        return Spans(clocks.cast(pl.Date), _times(lasts, texts).cast(pl.Date), None)
    if not all(start.tzinfo for start, _ in pairs):
        return Spans(clocks, None, None)
    in_utc = [start.astimezone(UTC).replace(tzinfo=None) for start, _ in pairs]
    return Spans(clocks, None, _times(in_utc, texts))


def _times(times: list[datetime], texts: list[str]) -> pl.Series:
    """With the nanoseconds that the texts have, and that Python's own type cannot hold."""
    found = pl.Series(times, dtype=pl.Datetime("us"))
    digits = pl.Series(texts, dtype=pl.String).str.extract(_NANOSECONDS).str.pad_end(3, "0")
    if not (more := digits.cast(pl.Int64).fill_null(0)).sum():
        return found
    return (found.cast(pl.Int64) * 1_000 + more).cast(pl.Datetime("ns"))


def _refuse_codes(name: str, texts: list[str], kind: Kind) -> None:
    """A code such as 0 or E is no date, and nothing says which date it stands for."""
    if kind.packing:
        codes = [text for text in texts if not re.fullmatch("[12][0-9]{3,7}|99991231", text)]
    else:
        codes = [text for text in texts if not (looks_like_date(text) or _is_packed(text))]
    if codes:
        flag = na_flag(list(map(printable, codes[:3])), name)
        raise DataError(
            f"The column {quoted(name)} holds {quoted(codes[0])}, which is not a period or a date "
            f"like the others. Give the spelling with --date-format or, if that means missing or "
            f"an open end, pass {flag}"
        )


def _is_packed(text: str) -> bool:
    return re.fullmatch("[0-9]{6}([0-9]{2})?", text) is not None and text[0] != "0"
