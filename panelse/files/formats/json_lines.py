"""JSON with an object for each row: one on each line, or all in one list."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from panelse.common.messages import quoted
from panelse.errors import DataError
from panelse.files.encodings import guess_encoding
from panelse.files.table import Table, table_by_column


def json_table(path: Path, kind: str, label: str) -> Table:
    """Reads the file with Python's parser, which keeps long ids exact and accepts NaN."""
    names = list(dict.fromkeys(name for row in _rows(path, kind, label) for name in row))
    read: dict[int, pl.Series] = {}

    def fetch(positions: Sequence[int]) -> list[pl.Series]:
        wanted: dict[int, list[object]] = {at: [] for at in positions if at not in read}
        for row in _rows(path, kind, label) if wanted else ():
            for position, values in wanted.items():
                values.append(row.get(names[position]))
        read.update((position, _column(values)) for position, values in wanted.items())
        return [read[position] for position in positions]

    return table_by_column(label, names, fetch)


def _rows(path: Path, kind: str, label: str) -> Iterator[dict[str, object]]:
    with path.open("rb") as start:
        encoding = guess_encoding(start.read(1 << 16)).replace("utf-8", "utf-8-sig")
    number = 0
    try:
        with path.open(encoding=encoding) as file:
            lines = (json.loads(line) if line.strip() else None for line in file)
            for row in json.load(file) if kind == "json array" else lines:
                number += 1
                if isinstance(row, dict):
                    yield row
                elif row is not None:
                    raise DataError(f"{label}, row {number}: {quoted(row)} is not a JSON object.")
    except (ValueError, RecursionError) as error:
        line = number + getattr(error, "lineno", 1)
        raise DataError(
            f"{label}, line {line}: this is not valid JSON. The file may be cut short."
        ) from error


def _column(values: Sequence[object]) -> pl.Series:
    """As numbers if all values are, and else as text, which is then read as a CSV file's is."""
    types = set(map(type, values)) - {type(None)}
    sizes = (abs(value) for value in values if type(value) is int)
    if types <= {int, float} and max(sizes, default=0) < (2**53 if float in types else 2**63):
        return pl.Series(values, dtype=pl.Float64 if float in types else pl.Int64, strict=False)
    texts = (it if it is None or isinstance(it, str) else json.dumps(it) for it in values)
    return pl.Series(list(texts), dtype=pl.String)
