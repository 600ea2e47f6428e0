"""R's .rds and .rda files, as the rdata package parses them. Nothing in them is run."""

import os
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import polars as pl

from panelse.common.messages import Note, quoted
from panelse.errors import DataError, import_extra
from panelse.files.containers import choose_member
from panelse.files.encodings import decode_texts
from panelse.files.table import Scanned, Table, damaged, field, table_by_column
from panelse.files.values.dates import month_start
from panelse.files.values.kinds import Kind, by_label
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
    texts = (_attribute(column, "label") for column in columns)
    labels = {name: text[0] for name, text in zip(names, texts, strict=True) if text}
    kinds = {
        position: Kind(None, value_labels=found)
        for position, column in enumerate(columns)
        if (found := _value_labels(column, reading.encoding))
    }

    def fetch(positions: Sequence[int]) -> list[pl.Series]:
        return [_column(columns[position], reading.encoding) for position in positions]

    table = table_by_column(label, names, fetch)

    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        scanned, notes = table.scan(positions, numbers), table.remarks.notes
        for position in (it for it in positions if _lacks_zone(columns[it])):
            times = scanned.frame.select(field(position)).collect().to_series()
            notes += [it for it in _note_on_zone(names[position], times) if it not in notes]
        return scanned

    return replace(
        table, scan=scan, labels=labels, kinds=kinds, unreadable=unreadable, settings=["encoding"]
    )


def _lacks_zone(vector: Any) -> bool:
    return "POSIXct" in _attribute(vector, "class") and not any(_attribute(vector, "tzone"))


def _zone_of_user() -> str:
    """R shows a time without a zone by the zone in TZ. The machine's own is not guessed at."""
    zone = os.environ.get("TZ", "").removeprefix(":")
    return zone if zone and zone in available_timezones() else "UTC"


def _note_on_zone(name: str, times: pl.Series) -> list[Note]:
    if (times == times.dt.truncate("1d")).all():  # all at midnight, which proves the zone
        return []
    text = f"{name} has no time zone in its file, so its days and hours are those of"
    advice = "If it was made in another zone, set TZ to that, as in TZ=America/New_York."
    return [Note(f"{text} {_zone_of_user()}. {advice}")]


def _value_labels(vector: Any, encoding: str | None) -> dict[str, float]:
    """Those that haven keeps from a Stata or SPSS file."""
    labels = dict(_pairs(vector.attributes)).get("labels")
    if labels is None or labels.info.type.name not in ("INT", "REAL"):
        return {}
    texts = _attribute(labels, "names", encoding)
    return by_label(pair for pair in zip(_values(labels, encoding), texts, strict=False) if pair[1])


def _without_declared_missing(values: pl.Series, vector: Any, encoding: str | None) -> pl.Series:
    """haven keeps SPSS's own missing values in the column, and lists them beside it."""
    if codes := _attribute(vector, "na_values", encoding):
        values = values.set(values.is_in(pl.Series(codes).cast(values.dtype).implode()), None)
    if ends := _attribute(vector, "na_range"):
        values = values.set(values.is_between(*ends), None)
    return values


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
    values = _without_declared_missing(values, vector, encoding)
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
        zone = next(filter(None, _attribute(vector, "tzone")), None)
        number = instant.dt.convert_time_zone(zone or _zone_of_user())
    return pl.select(number).to_series()
