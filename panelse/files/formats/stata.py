"""Stata's dates and text, from the bytes of the file.

The library takes most date formats for days, loses what it cannot convert, and cuts accented text
short. A .dta file is rows of fixed width, so those columns are read again as they are stored.
"""

import re
import struct
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl
from numpy.typing import NDArray

from panelse.files.encodings import decode_texts
from panelse.files.formats.fixed_width import as_texts, stored_columns
from panelse.files.table import field
from panelse.files.values.dates import DAYS_1960_TO_1970, month_start

# Each type's layout, and its largest value that is not one of the missing codes.
_NUMBERS = {
    "Numeric(Byte)": ("i1", 100),
    "Numeric(Int)": ("i2", 32_740),
    "Numeric(Long)": ("i4", 2_147_483_620),
    "Numeric(Float)": ("f4", 1.7e38),
    "Numeric(Double)": ("f8", 8.9e307),
}
_EPOCH = date(1960, 1, 1)
_DAY = 86_400_000  # milliseconds
_IN_A_YEAR = {"h": 2, "q": 4, "m": 12, "w": 52, "d": 365, "c": 365 * _DAY, "C": 365 * _DAY}
# The days that followed a leap second, which %tC counts and %tc does not.
_LEAPS = sorted(
    [date(year, 1, 1) for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999)]
    + [date(year, 1, 1) for year in (2006, 2009, 2017)]
    + [date(year, 7, 1) for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997)]
    + [date(year, 7, 1) for year in (2012, 2015)]
)
_VARIABLE_BITS = {117: 32, 118: 16, 119: 24}  # of the 64 by which a row refers to a long string


class StataFile:
    def __init__(
        self,
        path: Path,
        metadata: Mapping[str, Any],
        read: Callable[[Path], pl.LazyFrame],
        encoding: str | None,
    ) -> None:
        self._encoding = encoding
        self._path, self._metadata, self._frame = path, metadata, read(path)
        self._variables = metadata["variables"]
        self._order = "<" if metadata["byte_order"] == "Little" else ">"
        self._mended: dict[int, pl.Series] = {}

    def columns(self, positions: Sequence[int]) -> pl.LazyFrame:
        misread = [position for position in positions if self._is_misread(position)]
        if new := [position for position in misread if position not in self._mended]:
            stored = zip(new, self._stored(new), strict=True)
            self._mended |= {at: self._mend(at, values).alias(field(at)) for at, values in stored}
        frames = [self._mended[position].to_frame().lazy() for position in misread]
        if others := [position for position in positions if position not in misread]:
            frames.append(self._frame.select(pl.nth(i).alias(field(i)) for i in others))
        return pl.concat(frames, how="horizontal").select(map(field, positions))

    def _is_misread(self, position: int) -> bool:
        variable = self._variables[position]
        return variable["type"] not in _NUMBERS or _time_unit(variable["format"]) is not None

    def _mend(self, position: int, stored: NDArray[Any]) -> pl.Series:
        variable = self._variables[position]
        if variable["type"] == "StrL":
            texts = self._long_strings()
            raw = pl.Series([texts.get(key) or None for key in stored.tolist()], dtype=pl.Binary)
            return decode_texts(raw, self._encoding)
        if variable["type"] not in _NUMBERS:
            return as_texts(stored, self._encoding)
        numbers = pl.Series(stored)
        numbers = numbers.set(~(numbers <= _NUMBERS[variable["type"]][1]), None)
        return _as_dates(numbers, _time_unit(variable["format"]) or "")

    def _stored(self, positions: Sequence[int]) -> list[NDArray[Any]]:
        layouts = [self._order + _layout(variable["type"]) for variable in self._variables]
        start = self._metadata["data_offset"] + (
            len("<data>") if self._metadata["version"] >= 117 else 0
        )
        return stored_columns(self._path, start, self._metadata["row_count"], layouts, positions)

    def _long_strings(self) -> dict[int, bytes]:
        """Each text under the number that rows refer to it by, made of a variable and a row."""
        version = self._metadata["version"]
        head = struct.Struct(self._order + ("3sIIBI" if version == 117 else "3sIQBI"))
        bits = _VARIABLE_BITS[version]
        texts = {}
        with self._path.open("rb") as file:
            file.seek(self._metadata["strls_offset"] + len(b"<strls>"))
            while (found := file.read(head.size)).startswith(b"GSO") and len(found) == head.size:
                _, variable, row, _, length = head.unpack(found)
                key = (
                    variable | row << bits if self._order == "<" else variable << (64 - bits) | row
                )
                texts[key] = file.read(length).rstrip(b"\0")
        if not found.startswith(b"</strls>"):
            raise ValueError("the long strings are cut short")
        return texts


def _layout(stata_type: str) -> str:
    if stata_type in _NUMBERS:
        return _NUMBERS[stata_type][0]
    return "u8" if stata_type == "StrL" else "V" + stata_type.removeprefix("Str(").rstrip(")")


def _time_unit(display_format: str | None) -> str | None:
    """The letter after %t. The old %d is %td."""
    match = re.match(r"%-?(?:t(.)|d)", display_format or "")
    return (match[1] or "d") if match else None


def _as_dates(numbers: pl.Series, unit: str) -> pl.Series:
    """Stata counts from 1960. Years, business days and what lies past year 9999 stay numbers."""
    if unit not in _IN_A_YEAR:
        return numbers
    years = numbers.cast(pl.Float64) / _IN_A_YEAR[unit]
    if not years.is_between(-1_860, 8_039).all():
        return numbers
    count = pl.lit(numbers.cast(pl.Float64).floor().cast(pl.Int64))
    if unit == "C":
        starts = [(day - _EPOCH).days * _DAY + 1_000 * i for i, day in enumerate(_LEAPS)]
        count -= 1_000 * pl.lit(pl.Series(starts)).search_sorted(count, "right").cast(pl.Int64)
    if unit in "cC":
        dates = (count - DAYS_1960_TO_1970 * _DAY).cast(pl.Datetime("ms"))
    elif unit == "d":
        dates = (count - DAYS_1960_TO_1970).cast(pl.Date)
    elif unit == "w":  # the 52nd week of each year takes in its last days
        dates = month_start(12 * (1960 + count // 52)) + pl.duration(weeks=count % 52)
    else:
        dates = month_start(12 * 1960 + count * (12 // _IN_A_YEAR[unit]))
    return pl.select(dates).to_series()
