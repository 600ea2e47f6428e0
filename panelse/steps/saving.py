"""A finished data set as a polars table, and as a file."""

from collections.abc import Iterator

import polars as pl

from panelse.common.messages import Note
from panelse.saved.destination import Destination
from panelse.saved.input_columns import is_bulky, note_on_left_out
from panelse.saved.writing import write_rows
from panelse.steps.data import Data

_CELLS_AT_ONCE = 1 << 22


def finished(data: Data, is_flat: bool, notes: list[Note]) -> pl.DataFrame:
    """The columns that could be read. `is_flat` suits CSV."""
    kept = {}
    for name, column in data.without_strays().columns.items():
        assert column is not None
        values = column.values
        if not (column.origin and column.origin.fault) and not (is_flat and is_bulky(values.dtype)):
            # In CSV a 32-bit 0.1 would be printed short, and read back as another number.
            kept[name] = values.cast(pl.Float64) if is_flat and values.dtype.is_float() else values
    notes += note_on_left_out([name for name in data.columns if name not in kept])
    return pl.DataFrame(kept)


def pieces(frame: pl.DataFrame) -> Iterator[pl.DataFrame]:
    length = max(_CELLS_AT_ONCE // max(frame.width, 1), 1 << 16)
    return (frame.slice(start, length) for start in range(0, max(frame.height, 1), length))


def save_data(data: Data, to: Destination) -> list[Note]:
    notes: list[Note] = []
    frame = finished(data, to.is_csv, notes)
    return notes + write_rows(to, pieces(frame))
