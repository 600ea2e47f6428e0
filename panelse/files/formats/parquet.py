"""Parquet and Arrow files, alone or as the parts of one dataset, and Arrow tables in memory."""

import json
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from panelse.common.messages import quoted
from panelse.common.records import record
from panelse.common.scratch import Scratch
from panelse.files.table import HEAD_ROWS, Scanned, Table, field
from panelse.files.values.dates import month_start
from panelse.files.values.numbers import is_text

if TYPE_CHECKING:
    import pyarrow

_FAILURES = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
_PATH = "\0path"  # no column's name

Fetch = Callable[[Sequence[int]], pl.LazyFrame]
"""Gives the columns at some positions, in that order."""
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_MICROSECONDS = {"h": 3_600_000_000, "min": 60_000_000, "s": 1_000_000, "ms": 1_000, "us": 1}
_OLD_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us"}  # before pandas 2.2


@record
class _Part:
    path: Path
    kind: str  # "parquet", "arrow" or "arrow stream"
    schema: Mapping[str, pl.DataType | None]  # None: a type that polars cannot read
    native: bool  # whether polars opens it. One odd column is enough to stop that


def columnar_table(
    paths: Sequence[Path],
    kind: str,
    label: str,
    scratch: Scratch,
    partitions: Mapping[str, pl.Series] | None = None,
) -> Table:
    """A table of Parquet or Arrow files. `partitions` holds the columns that folder names give."""
    parts = [_open(path.absolute(), kind) for path in paths]
    stored = list(dict.fromkeys(name for part in parts for name in part.schema))
    taken = {name.casefold() for name in stored}
    added = {key: v for key, v in (partitions or {}).items() if key.casefold() not in taken}
    names = [*stored, *added]
    problems = {position: _problem(name, parts, label) for position, name in enumerate(stored)}

    def fetch(positions: Sequence[int]) -> pl.LazyFrame:
        wanted = [stored[position] for position in positions if position < len(stored)]

        def column(position: int) -> pl.Expr:
            if (name := names[position]) not in added:
                return pl.nth(wanted.index(name))
            files = [part.path.as_posix() for part in parts]  # as polars reports them on Windows
            return pl.col(_PATH).replace_strict(files, added[name])

        def likeness(part: _Part) -> object:
            return [part.schema[name] for name in wanted] if part.native else part.path

        frames = [
            _scan(list(alike), wanted, scratch).select(column(i).alias(field(i)) for i in positions)
            for _, alike in groupby(parts, likeness)
        ]
        return frames[0] if len(frames) == 1 else pl.concat(frames, how="vertical_relaxed")

    table = typed_table(label, names, fetch, {at: why for at, why in problems.items() if why})
    return replace(table, row_groups=partial(_row_groups, parts)) if kind == "parquet" else table


def _row_groups(parts: Sequence[_Part]) -> list[int]:
    import pyarrow.parquet

    try:
        files = [pyarrow.parquet.read_metadata(part.path) for part in parts]
    except pyarrow.ArrowException:  # they only help to read faster
        return []
    return [file.row_group(i).num_rows for file in files for i in range(file.num_row_groups)]


def _problem(name: str, parts: Sequence[_Part], label: str) -> str | None:
    """Why a column cannot be used. It matters only to a job that asks for it."""
    if lacking := next((part for part in parts if name not in part.schema), None):
        return f"{label}: the part {quoted(lacking.path.name)} has no column {quoted(name)}."
    dtypes = [part.schema[name] for part in parts]
    known = {dtype for dtype in dtypes if dtype is not None and dtype != pl.Null}
    if any(dtype is None for dtype in dtypes):
        return (
            f"{label}: the column {quoted(name)} is named twice or of a type that cannot be read."
        )
    # pandas stores whole numbers as floats in a part where some are missing.
    widen = all(dtype.is_integer() or dtype == pl.Float64 for dtype in known)
    zones = {dtype.time_zone if isinstance(dtype, pl.Datetime) else dtype for dtype in known}
    if len(zones) > 1 and not widen and not all(map(is_text, known)):
        return f"{label}: its parts store the column {quoted(name)} as different types."
    return None


def _open(path: Path, kind: str) -> _Part:
    try:
        schema = _scan_natively([path], kind).collect_schema()
    except _FAILURES:
        return _Part(path, kind, _schema_by_pyarrow(path, kind), native=False)
    too_wide = [n for n, t in schema.items() if isinstance(t, pl.Decimal) and t.precision > 38]
    return _Part(path, kind, {**schema, **dict.fromkeys(too_wide)}, native=True)


def _scan_natively(paths: Sequence[Path], kind: str, **options: Any) -> pl.LazyFrame:
    if kind == "arrow stream":
        return pl.read_ipc_stream(paths[0].read_bytes()).lazy()
    scan = pl.scan_parquet if kind == "parquet" else pl.scan_ipc
    return scan([it.as_posix() for it in paths], glob=False, hive_partitioning=False, **options)


def _scan(parts: Sequence[_Part], names: Sequence[str], scratch: Scratch) -> pl.LazyFrame:
    """The named columns of parts that store them alike, and then each row's file."""
    first = parts[0]
    if len(parts) > 1:
        return _scan_natively(
            [part.path for part in parts],
            first.kind,
            schema={name: first.schema[name] for name in names},
            extra_columns="ignore",
            include_file_paths=_PATH,
        )
    path = pl.lit(first.path.as_posix()).alias(_PATH)
    if first.native:
        positions = [list(first.schema).index(name) for name in names]
        return _scan_natively([first.path], first.kind).select(pl.nth(positions)).with_columns(path)
    pieces, rows = [], 0
    for batch in _batches_by_pyarrow(first, names):
        rows += batch.height
        pieces.append(scratch.hold(batch.lazy(), rows))
    return pl.concat(pieces).with_columns(path)


def _schema_by_pyarrow(path: Path, kind: str) -> dict[str, pl.DataType | None]:
    import pyarrow

    def dtype(column: "pyarrow.Field") -> pl.DataType | None:
        if pyarrow.types.is_nested(column.type) or schema.names.count(column.name) > 1:
            return None
        try:
            return _to_polars(pyarrow.schema([column]).empty_table()).dtypes[0]
        except (*_FAILURES, pyarrow.ArrowException):
            return None

    schema = _read_by_pyarrow(path, kind, [])[0]
    return {column.name: dtype(column) for column in schema}


def _batches_by_pyarrow(part: _Part, names: Sequence[str]) -> Iterator[pl.DataFrame]:
    import pyarrow

    schema, batches = _read_by_pyarrow(part.path, part.kind, names)
    yield _to_polars(pyarrow.schema(map(schema.field, names)).empty_table())
    for batch in batches:
        yield _to_polars(pyarrow.table(batch.select(names)))


def _read_by_pyarrow(
    path: Path, kind: str, names: Sequence[str]
) -> tuple["pyarrow.Schema", Iterator["pyarrow.RecordBatch"]]:
    """The file's schema, and record batches that hold at least the named columns."""
    import pyarrow.parquet

    try:
        if kind == "parquet":
            file = pyarrow.parquet.ParquetFile(path)
            return file.schema_arrow, file.iter_batches(1 << 18, columns=names)
        if kind == "arrow stream":
            stream = pyarrow.ipc.open_stream(path)
            return stream.schema, iter(stream)
        file = pyarrow.ipc.open_file(path)
        return file.schema, map(file.get_batch, range(file.num_record_batches))
    except pyarrow.ArrowException as error:
        raise pl.exceptions.ComputeError(str(error)) from error


def _to_polars(table: "pyarrow.Table") -> pl.DataFrame:
    """Times go as their zone's clock shows them, since polars knows no zone such as +05:45."""
    import pyarrow

    clocks = []
    for position, column in enumerate(table.schema):
        if zone := getattr(column.type, "tz", None):
            in_utc = table.column(position).cast(pyarrow.timestamp(column.type.unit))
            table = table.set_column(position, column.name, in_utc)
            clocks.append(_on_clock(pl.nth(position), zone))
    return pl.DataFrame(table).with_columns(clocks)


def _on_clock(in_utc: pl.Expr, zone: str) -> pl.Expr:
    """Done by polars: pyarrow knows no zones on Windows, and version 18 no fixed offsets."""
    if offset := re.fullmatch(r"([-+])([0-9]{2}):?([0-9]{2})", zone):
        return in_utc.dt.offset_by(f"{offset[1].strip('+')}{offset[2]}h{offset[3]}m")
    return in_utc.dt.convert_time_zone(zone).dt.replace_time_zone(None)


def typed_table(
    label: str, names: Sequence[str], fetch: Fetch, unreadable: Mapping[int, str] | None = None
) -> Table:
    """A table whose columns have stored types. `unreadable` says why a column cannot be used."""

    def columns(positions: Sequence[int]) -> pl.LazyFrame:
        frame = fetch(positions)
        dtypes = frame.collect_schema().dtypes()
        return frame.select(
            _plain(pl.nth(index), dtype).alias(field(position))
            for index, (position, dtype) in enumerate(zip(positions, dtypes, strict=True))
        )

    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        frame = columns(positions)
        return Scanned(frame, frame.select(pl.len()).collect().item())

    def heads(positions: Sequence[int]) -> list[pl.Series]:
        frame = columns(positions)
        found = {name: pl.Series(dtype=dtype) for name, dtype in frame.collect_schema().items()}
        if texts := [name for name, empty in found.items() if is_text(empty.dtype)]:
            found |= frame.select(texts).head(HEAD_ROWS).collect().to_dict()
        return list(found.values())

    return Table(label, names, scan, heads, unreadable=unreadable or {})


def frame_table(label: str, frame: pl.LazyFrame) -> Table:
    return typed_table(label, frame.collect_schema().names(), lambda at: frame.select(pl.nth(at)))


def _plain(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """An extension type as what it stores, and a pandas period as the date on which it starts."""
    if not isinstance(dtype, pl.BaseExtension):
        return column
    if dtype.ext_name() == "pandas.period":
        return _period_start(column.ext.storage(), json.loads(dtype.ext_metadata() or "")["freq"])
    return column.ext.storage()


def _period_start(ordinal: pl.Expr, frequency: str) -> pl.Expr:
    """The first day of a pandas period. Periods count from 1970, and may end as Q-JUN does."""
    unit, _, end = re.sub(r"^[0-9]+", "", frequency).partition("-")
    match _OLD_UNITS.get(unit, unit):
        case "Y" | "Q" | "M" as unit:
            months = {"Y": 12, "Q": 3, "M": 1}[unit]
            return month_start(12 * 1970 + months * ordinal + _MONTHS.index(end or "DEC") - 11)
        case "W":
            return (7 * ordinal - 10 + _WEEKDAYS.index(end or "SUN")).cast(pl.Date)
        case "B":
            return ((ordinal + 3) // 5 * 7 + (ordinal + 3) % 5 - 3).cast(pl.Date)
        case "D":
            return ordinal.cast(pl.Date)
        case unit if unit in _MICROSECONDS:
            return (ordinal * _MICROSECONDS[unit]).cast(pl.Datetime("us"))
    return ordinal.cast(pl.Datetime("ns"))
