"""SAS transport files (.xpt) of versions 5 and 8, after SAS's technical paper TS-140.

polars-readstat takes a user's own format for a date, loses accents, and reads a second data set or
a file cut short as rows. The format is simple enough to read here instead.
"""

import mmap
import struct
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from panelse.errors import DataError
from panelse.files.encodings import decode_texts
from panelse.files.formats.fixed_width import as_bytes, as_texts, stored_columns
from panelse.files.formats.sas import as_dates
from panelse.files.table import Table, damaged, table_by_column

_CARD = 80  # bytes; every part of the file fills whole cards
_HEADER = b"HEADER RECORD*******"
_DESCRIPTION = struct.Struct(">h2xh2x8s40s8s24x32s")


class _Variable(NamedTuple):
    is_number: bool
    width: int
    name: str
    label: str
    format: str


def transport_table(path: Path, label: str, encoding: str | None) -> Table:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = content.find(_HEADER + b"OBS") + _CARD
        if start < _CARD or len(content) % _CARD:
            raise damaged(label)
        if content.find(_HEADER + b"MEMB", start) >= 0:
            raise DataError(
                f"{label} holds several SAS data sets. Export one to a file of its own."
            )
        try:
            variables = _variables(content[:start], encoding)
        except (ValueError, struct.error) as error:
            raise damaged(label) from error
        width = sum(variable.width for variable in variables)
        # Blanks fill the last card, and could pass for a short row.
        end = len(content) - _CARD + len(content[-_CARD:].rstrip(b" "))
        height = max(-(-(end - start) // width), 0) if width > 0 else 0
        if width <= 0 or start + height * width > len(content):
            raise damaged(label)

    def fetch(positions: Sequence[int]) -> list[pl.Series]:
        layouts = [f"V{variable.width}" for variable in variables]
        stored = stored_columns(path, start, height, layouts, positions)
        return [
            pl.select(as_dates(pl.lit(_numbers(values)), variables[at].format)).to_series()
            if variables[at].is_number
            else as_texts(values, encoding)
            for at, values in zip(positions, stored, strict=True)
        ]

    labels = {variable.name: variable.label for variable in variables if variable.label}
    table = table_by_column(label, [variable.name for variable in variables], fetch)
    return replace(table, labels=labels, settings=["encoding"])


def _variables(top: bytes, encoding: str | None) -> list[_Variable]:
    size = int(top[top.index(_HEADER + b"MEMB") :][75:78])
    descriptions = top[top.index(_HEADER + b"NAM") :]
    variables = []
    for number in range(int(descriptions[53:58])):
        kind, width, *texts = _DESCRIPTION.unpack_from(descriptions, _CARD + number * size)
        decoded = decode_texts(pl.Series([text.strip(b" \0") for text in texts]), encoding)
        name, label, format, long_name = decoded.to_list()
        if width <= 0 or (kind == 1 and width > 8):
            raise ValueError("no such width")
        name = long_name if b"LIBV8" in top[:_CARD] and long_name else name
        variables.append(_Variable(kind == 1, width, name, label, format))
    return variables


def _numbers(stored: NDArray[Any]) -> pl.Series:
    """IBM's floats: a sign, a power of 16, and a fraction. A missing value has no fraction."""
    raw = np.zeros((len(stored), 8), dtype=np.uint8)
    raw[:, : stored.itemsize] = as_bytes(stored)
    first, fraction = raw[:, 0].astype(np.int32), raw.view(">u8").ravel() & np.uint64(2**56 - 1)
    size = np.ldexp(fraction.astype(np.float64), 4 * ((first & 0x7F) - 64) - 56)
    is_missing = (fraction == 0) & (first & 0x7F != 0) & (first != 0x40)
    values = np.where(is_missing, np.nan, np.where(first & 0x80, -size, size))
    return pl.Series(values, nan_to_null=True)
