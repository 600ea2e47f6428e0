"""Corrections for SAS files: date formats, and rows that are marked as deleted.

The library knows only some date formats, takes a user's own format such as YEARGROUP for one, and
reads deleted rows. Offsets follow Shotwell's description of the SAS7BDAT format.
"""

import re
import shutil
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from panelse.common.scratch import Scratch
from panelse.errors import DataError
from panelse.files.table import field
from panelse.files.values.dates import DAYS_1960_TO_1970

_DATE = re.compile(
    r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(MMYY|YYMM|YYQR?)[CDNPS]?|JUL(DAY|IAN)"
    r"|MINGUO|MON(NAME|TH|YY)|NENGO|QTRR?|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]|YEAR|YYMON"
    r"|(B|E|IS|ND)8601DA|NLDATE[A-Z]*|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|HDATE|HEBDATE"
)
_DATETIME = re.compile(
    r"DATETIME|(DATE|MDY)AMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS|ND)8601(D[NTXZ]|LX)"
    r"|NLDATM[A-Z]*|EURDFDT"
)
_TIME = re.compile(r"TIME(AMPM)?|HHMM|TOD")

_PAGE_WITH_DELETED_ROWS = 0x0080
_PAGE_WITHOUT_POINTERS = 0x8100
_DELETED_COMPRESSED_ROW = 5
_FORMAT_SIGNATURES = (b"\xfe\xfb\xff\xff", b"\xff\xff\xfb\xfe")


class _Page(NamedTuple):
    position: int  # in the file
    flags: int
    pointers: bytes  # to its subheaders


class SasFile:
    def __init__(
        self,
        path: Path,
        metadata: Mapping[str, Any],
        read: Callable[[Path], pl.LazyFrame],
        label: str,
        scratch: Scratch,
    ) -> None:
        self._path, self._metadata, self._read, self._scratch = path, metadata, read, scratch
        self._frame = read(path)
        with path.open("rb") as file:
            start = file.read(40)
        self._word = 8 if start[32] == 0x33 else 4
        self._order = "<" if start[37] == 1 else ">"
        for _, flags, pointers in self._pages():
            if flags & _PAGE_WITH_DELETED_ROWS or _DELETED_COMPRESSED_ROW in self._states(pointers):
                raise DataError(
                    f"{label} holds rows that are marked as deleted, which would be read as data. "
                    "Copy it in SAS to leave them out: data new; set old; run;"
                )

    def columns(self, positions: Sequence[int]) -> pl.LazyFrame:
        dtypes = self._frame.collect_schema().dtypes()
        if any(dtypes[i].is_temporal() and not _is_temporal(self._format(i)) for i in positions):
            self._frame = self._read(self._without_formats())
            dtypes = self._frame.collect_schema().dtypes()

        def column(position: int) -> pl.Expr:
            stored = pl.nth(position)
            is_number = dtypes[position].is_float()
            return as_dates(stored, self._format(position)) if is_number else stored

        return self._frame.select(column(position).alias(field(position)) for position in positions)

    def _format(self, position: int) -> str:
        return _format_name(self._metadata["columns"][position]["format"] or "")

    def _pages(self) -> Iterator[_Page]:
        head = struct.Struct(f"{self._order}{4 * self._word}xH2xH2x")
        with self._path.open("rb") as file:
            for number in range(self._metadata["page_count"]):
                position = self._metadata["header_length"] + number * self._metadata["page_size"]
                file.seek(position)
                if len(found := file.read(head.size)) < head.size:
                    return  # cut short, which the count of rows will show
                flags, count = head.unpack(found)
                count = 0 if flags & _PAGE_WITHOUT_POINTERS else count
                yield _Page(position, flags, file.read(3 * self._word * count))

    def _states(self, pointers: bytes) -> bytes:
        """A pointer is three words: an offset, a length, and one that begins with a state."""
        return pointers[2 * self._word :: 3 * self._word]

    def _without_formats(self) -> Path:
        """A copy in which no column has a format, so that the library leaves its numbers be."""
        copy = shutil.copyfile(self._path, self._scratch.new_path(".sas7bdat"))
        word, left = "Q" if self._word == 8 else "I", len(self._metadata["columns"])
        with copy.open("r+b") as file:
            for position, _, pointers in self._pages():
                for offset, length, _ in struct.iter_unpack(self._order + 3 * word, pointers):
                    file.seek(position + offset)
                    signature = file.read(self._word)
                    if left and length and any(mark in signature for mark in _FORMAT_SIGNATURES):
                        file.seek(position + offset + 26 + 3 * self._word)  # the format's length
                        file.write(bytes(2))
                        left -= 1
                if not left:
                    break
        return copy


def _format_name(format: str) -> str:
    """A format's name without its width, such as DATE for date9."""
    return format.upper().rstrip("0123456789. ")


def _is_temporal(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (_DATE, _DATETIME, _TIME))


def as_dates(number: pl.Expr, format: str) -> pl.Expr:
    """A column as dates or times, if its format says so. SAS counts days or seconds from 1960."""
    name = _format_name(format)
    if _DATE.fullmatch(name):
        return (number.floor() - DAYS_1960_TO_1970).cast(pl.Int32).cast(pl.Date)
    if _DATETIME.fullmatch(name):
        microseconds = ((number - 86_400 * DAYS_1960_TO_1970) * 1e6).round()
        return microseconds.cast(pl.Int64).cast(pl.Datetime("us"))
    return number
