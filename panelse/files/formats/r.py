"""R's .rds and .rda files, as the rdata package parses them. Nothing in them is run."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from panelse.common.messages import quoted
from panelse.errors import DataError, import_extra
from panelse.files.containers import choose_member
from panelse.files.encodings import decode_texts
from panelse.files.table import Table, damaged, table_by_column
from panelse.files.values.dates import month_start
from panelse.options import Reading

_VECTORS = ("LGL", "INT", "REAL", "STR")


def r_table(path: Path, kind: str, label: str, reading: Reading) -> Table:
    """A data frame, tibble or data.table. rdata's own conversion would lose dates and factors."""
    rdata = import_extra("rdata", "r", "Reading R's files")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            saved = rdata.parser.parse_data(path.read_bytes(), extension=f".{kind}").object
    except MemoryError:
        raise
    except Exception as error:  # it fails on damaged input in many ways
        raise damaged(label) from error
    objects = dict(_pairs(saved)) if kind == "rda" else {"": saved}
    frames = {name: it for name, it in objects.items() if "data.frame" in _attribute(it, "class")}
    if not frames:
        raise DataError(f"{label} is an R file without a data frame. Save one with saveRDS().")
    frame = frames[choose_member(list(frames), label, reading.member) if kind == "rda" else ""]
    names, columns = _attribute(frame, "names"), list(map(_resolved, frame.value))
    unreadable = {
        position: f"{label}: the column {quoted(name)} is a list or a matrix, and cannot be read."
        for position, (name, column) in enumerate(zip(names, columns, strict=True))
        if column.info.type.name not in _VECTORS or _attribute(column, "dim")[1:] not in ([], [1])
    }
    with_fit_statistics = zip(
        names, (_attribute(column, "label") for column in columns), strict=True
    )
    labels = {name: text[0] for name, text in with_fit_statistics if text}

    def fetch(positions: Sequence[int]) -> list[pl.Series]:
        return [_column(columns[position], reading.encoding) for position in positions]

    table = table_by_column(label, names, fetch)
    return replace(table, labels=labels, unreadable=unreadable, settings=["encoding"])


def _resolved(node: Any) -> Any:
    return node.referenced_object or node


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The items of a linked list, such as a workspace or an object's attributes."""
    while node is not None and node.info.type.name == "LIST":
        yield _resolved(node.tag).value.value.decode(errors="replace"), _resolved(node.value[0])
        node = node.value[1]


def _attribute(node: Any, name: str, encoding: str | None = None) -> list[Any]:
    found = dict(_pairs(node.attributes)).get(name)
    is_vector = found is not None and found.info.type.name in _VECTORS
    return _values(found, encoding).to_list() if is_vector else []


def _values(vector: Any, encoding: str | None) -> pl.Series:
    if vector.info.type.name == "STR":
        texts = [_resolved(text).value for text in vector.value]
        return decode_texts(pl.Series(texts, dtype=pl.Binary), encoding)
    values = np.ma.getdata(vector.value)
    series = pl.Series(values.astype(values.dtype.newbyteorder("=")))
    return series.set(pl.Series(np.ma.getmaskarray(vector.value)), None)


def _column(vector: Any, encoding: str | None) -> pl.Series:
    values, classes = _values(vector, encoding), _attribute(vector, "class")
    if "factor" in classes:
        return pl.Series(_attribute(vector, "levels", encoding), dtype=pl.String).gather(values - 1)
    if "integer64" in classes:  # the bits of a float hold it, and the lowest number is NA
        return pl.Series(values.to_numpy().view(np.int64)).replace(-(2**63), None)
    if not values.dtype.is_numeric():
        return values
    number = pl.lit(values)
    number = pl.when(number.is_finite()).then(number)
    if "Date" in classes:
        number = number.floor().cast(pl.Int32).cast(pl.Date)
    elif "yearmon" in classes or "yearqtr" in classes:
        number = month_start((12 * number).round().cast(pl.Int64))
    elif "POSIXct" in classes:
        instant = (1e6 * number).round().cast(pl.Int64).cast(pl.Datetime("us", "UTC"))
        number = instant.dt.convert_time_zone(
            next(filter(None, _attribute(vector, "tzone")), "UTC")
        )
    return pl.select(number).to_series()
