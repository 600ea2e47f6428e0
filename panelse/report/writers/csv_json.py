"""CSV and JSON at full precision."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from panelse.common.messages import printable

_FORMULA = r"^\s*[-=+@]"
_NEGATIVE = r"^\s*-[0-9.]+(e-?[0-9]+)?$"


class Records(NamedTuple):
    """A plain table, with one value in each row for each name in the header."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    @staticmethod
    def of(header: Sequence[str], rows: Iterable[Mapping[str, object]]) -> "Records":
        """From rows that go by name. What a row lacks is None, and what the header lacks goes."""
        return Records(header, [[row.get(name) for name in header] for row in rows])


def strict(value: object) -> object:
    """Plain Python values, with None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_text(text: str) -> str:
    """Text with a leading apostrophe, if a spreadsheet would otherwise run it as a formula."""
    return "'" + text if re.match(_FORMULA, text) and not re.match(_NEGATIVE, text) else text


def with_apostrophes(frame: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """`as_text` for a whole table, and the columns in which it changed something."""
    columns, changed = [], []
    for column in frame.get_columns():
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            text = column.cast(pl.String)
            if (runs := text.str.contains(_FORMULA) & ~text.str.contains(_NEGATIVE)).any():
                column = ("'" + text).zip_with(runs, text).alias(column.name)
                changed.append(column.name)
        columns.append(column.alias(as_text(column.name)))
    return pl.DataFrame(columns), changed


def to_csv(records: Records) -> str:
    def cell(value: object) -> object:
        return as_text(printable(value)) if isinstance(value, str) else strict(value)

    header, rows = records
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in [header, *rows])
    return text.getvalue()


def to_json(document: Mapping[str, object]) -> str:
    return json.dumps(strict(document), indent=2, allow_nan=False, default=str) + "\n"
