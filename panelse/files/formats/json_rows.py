"""JSON with an object for each row, on lines or in a list, or with one object of objects."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import cast

import polars as pl

from panelse.common.messages import quoted
from panelse.errors import DataError
from panelse.files.encodings import guess_encoding
from panelse.files.kinds import refuse_other_kinds
from panelse.files.table import Table, table_by_column

_Objects = dict[str, dict[str, object]]


def json_table(path: Path, kind: str, label: str) -> Table:
    """Reads the file with Python's parser, which keeps long ids exact and accepts NaN."""
    first = list(islice(_rows(path, kind, label), 2)) if kind != "json array" else []
    if len(first) == 1 and all(isinstance(it, dict) for it in first[0].values()):
        return _table_of_objects(cast(_Objects, first[0]), label)
    refuse_other_kinds(kind, label)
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


def _table_of_objects(objects: _Objects, label: str) -> Table:
    """The rows' own keys become a first column, which has no name, as pandas' index in a CSV."""
    outer, inner = list(objects), list(dict.fromkeys(key for it in objects.values() for key in it))
    are_rows = _are_rows(objects, inner, label)
    keys, names = (outer, inner) if are_rows else (inner, outer)

    def values(name: str) -> list[object]:
        if are_rows:
            return [row.get(name) for row in objects.values()]
        return list(map(objects[name].get, keys))

    def fetch(positions: Sequence[int]) -> list[pl.Series]:
        return [_column(values(names[at - 1]) if at else keys) for at in positions]

    return table_by_column(label, ["", *names], fetch)


def _are_rows(objects: _Objects, inner: Sequence[str], label: str) -> bool:
    """Whether the objects are rows, as the SEC's are, and not columns, as pandas' are."""

    def count_types(values: Iterable[object]) -> int:
        return len({isinstance(it, str) for it in values if it is not None})

    for are_rows, keys in ((True, objects), (False, inner)):
        others = inner if are_rows else objects
        if all(key[:1].isdigit() for key in keys) and not any(it[:1].isdigit() for it in others):
            return are_rows
    # A row may mix text and numbers. A column does not.
    are_mixed = any(count_types(it.values()) > 1 for it in objects.values())
    some = (count_types(it.get(key) for it in objects.values()) for key in inner[:100])
    if are_mixed != any(count > 1 for count in some):
        return are_mixed
    raise DataError(
        f"{label} is one JSON object of objects, and nothing shows whether those are rows or "
        "columns. Save it as a list of rows, as pandas' to_json(orient='records') does."
    )


def _rows(path: Path, kind: str, label: str) -> Iterator[dict[str, object]]:
    with path.open("rb") as start:
        encoding = guess_encoding(start.read(1 << 16)).replace("utf-8", "utf-8-sig")
    number = 0
    try:
        with path.open(encoding=encoding) as file:
            lines = (json.loads(line) if line.strip() else None for line in file)
            whole = lines if kind == "json lines" else json.load(file)
            for row in [whole] if kind == "json" else whole:
                number += 1
                if isinstance(row, dict):
                    yield row
                elif row is not None:
                    refuse_other_kinds(kind, label)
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
