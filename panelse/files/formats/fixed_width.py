"""Binary files whose rows all have one width, as Stata's and SAS's transport files do."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from panelse.files.encodings import decode_texts

_CHUNK_BYTES = 1 << 24


def stored_columns(
    path: Path, start: int, height: int, layouts: Sequence[str], positions: Sequence[int]
) -> list[NDArray[Any]]:
    """Some columns as they are stored. `layouts` gives every column's NumPy type."""
    row = np.dtype([("", layout) for layout in layouts])
    pieces: list[list[NDArray[Any]]] = [[] for _ in positions]
    step = max(1, _CHUNK_BYTES // row.itemsize)
    with path.open("rb") as file:
        file.seek(start)
        for first in range(0, max(height, 1), step):
            count = min(step, height - first)
            rows = np.frombuffer(file.read(count * row.itemsize), row, count)
            for piece, position in zip(pieces, positions, strict=True):
                values = rows[f"f{position}"]
                piece.append(values.astype(values.dtype.newbyteorder("=")))
    return [np.concatenate(piece) for piece in pieces]


def as_bytes(stored: NDArray[Any]) -> NDArray[np.uint8]:
    """Rows × the bytes of each value."""
    return stored.view(np.uint8).reshape(len(stored), stored.itemsize)


def as_texts(stored: NDArray[Any], encoding: str | None) -> pl.Series:
    """Each text ends at its first null byte, and an empty one is missing."""
    raw = as_bytes(stored)
    ended = raw * np.logical_and.accumulate(raw != 0, axis=1)
    texts = pl.Series(ended.view(f"S{stored.itemsize}").ravel(), dtype=pl.Binary)
    return decode_texts(texts, encoding).str.strip_chars_end(" ").replace("", None)
