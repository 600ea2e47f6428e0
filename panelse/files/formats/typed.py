"""Tables over formats that store their own types."""

import json
import re
from collections.abc import Callable, Collection, Mapping, Sequence

import polars as pl

from panelse.files.table import HEAD_ROWS, Scanned, Table, field
from panelse.files.values.dates import month_start
from panelse.files.values.numbers import is_text

Fetch = Callable[[Sequence[int]], pl.LazyFrame]
"""Gives the columns at some positions, in that order."""

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_MICROSECONDS = {"h": 3_600_000_000, "min": 60_000_000, "s": 1_000_000, "ms": 1_000, "us": 1}
_OLD_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us"}  # before pandas 2.2


def typed_table(
    label: str, names: Sequence[str], fetch: Fetch, unreadable: Mapping[int, str] | None = None
) -> Table:
    """`unreadable` says, by position, why a column cannot be used."""

    def columns(positions: Sequence[int]) -> pl.LazyFrame:
        frame = fetch(positions)
        dtypes = frame.collect_schema().dtypes()
        return frame.select(
            _plain(pl.nth(place), dtype).alias(field(position))
            for place, (position, dtype) in enumerate(zip(positions, dtypes, strict=True))
        )

    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        frame = columns(positions)
        return Scanned(frame, frame.select(pl.len()).collect().item())

    def heads(positions: Sequence[int]) -> list[pl.Series]:
        frame = columns(positions)
        found = {name: pl.Series(dtype=dtype) for name, dtype in frame.collect_schema().items()}
        if texts := [name for name, empty in found.items() if is_text(empty.dtype)]:
            found |= frame.select(texts).head(HEAD_ROWS).collect().to_dict()
        return list(found.values())

    return Table(label, names, scan, heads, unreadable=unreadable or {})


def frame_table(label: str, frame: pl.LazyFrame) -> Table:
    return typed_table(label, frame.collect_schema().names(), lambda at: frame.select(pl.nth(at)))


def _plain(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """An extension type as what it stores, and a pandas period as the date on which it starts."""
    if not isinstance(dtype, pl.BaseExtension):
        return column
    if dtype.ext_name() == "pandas.period":
        return _period_start(column.ext.storage(), json.loads(dtype.ext_metadata() or "")["freq"])
    return column.ext.storage()


def _period_start(ordinal: pl.Expr, frequency: str) -> pl.Expr:
    """pandas counts periods from 1970. A frequency may name where each ends, as in Q-JUN."""
    unit, _, end = re.sub(r"^[0-9]+", "", frequency).partition("-")
    match _OLD_UNITS.get(unit, unit):
        case "Y" | "Q" | "M" as unit:
            months = {"Y": 12, "Q": 3, "M": 1}[unit]
            return month_start(12 * 1970 + months * ordinal + _MONTHS.index(end or "DEC") - 11)
        case "W":
            return (7 * ordinal - 10 + _WEEKDAYS.index(end or "SUN")).cast(pl.Date)
        case "B":
            return ((ordinal + 3) // 5 * 7 + (ordinal + 3) % 5 - 3).cast(pl.Date)
        case "D":
            return ordinal.cast(pl.Date)
        case unit if unit in _MICROSECONDS:
            return (ordinal * _MICROSECONDS[unit]).cast(pl.Datetime("us"))
    return ordinal.cast(pl.Datetime("ns"))
