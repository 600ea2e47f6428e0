"""Opens whatever the user gave as data: a path, stdin, or a table in memory."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from panelse.errors import DataError, UsageError
from panelse.files.containers import dataset_files, kind_of, unwrap
from panelse.files.readstat import readstat_table
from panelse.files.table import Scanned, Table, blaming, field, typed_table
from panelse.options import Reading
from panelse.scratch import Scratch
from panelse.wording import printable, quoted


def open_table(data: Any, reading: Reading, scratch: Scratch) -> Table:
    if not isinstance(data, str | os.PathLike):
        return _in_memory(data)
    name = os.fsdecode(data)
    label = "Standard input" if name == "-" else printable(name)
    try:
        with blaming(label):
            return _open_path(name, label, reading, scratch)
    except FileNotFoundError as error:
        raise DataError(f"There is no file {quoted(name, 200)}.") from error
    except IsADirectoryError as error:
        raise DataError(f"The folder {label} is empty.") from error
    except (PermissionError, NotADirectoryError) as error:
        raise DataError(f"{label} cannot be opened: {error.strerror}.") from error


def _open_path(name: str, label: str, reading: Reading, scratch: Scratch) -> Table:
    files = dataset_files(name)
    if len(files) > 1 or (files and kind_of(files[0]) == "parquet"):
        return _parquet_dataset(files, label)
    path, kind = unwrap(str(files[0]) if files else name, label, scratch)
    path = path.absolute()  # so that workers find it, and polars never takes it for an address
    if reading.sheet is not None and kind != "excel":
        raise UsageError(f"--sheet goes with Excel workbooks, and {label} is not one.")
    match kind:
        case "parquet":
            return typed_table(label, pl.scan_parquet(path, glob=False, hive_partitioning=False))
        case "arrow":
            return typed_table(label, pl.scan_ipc(path, glob=False, hive_partitioning=False))
        case "arrow stream":
            return typed_table(label, pl.read_ipc_stream(path.read_bytes()).lazy())
        case "feather 1":
            raise DataError(f"{label} is in Feather's retired version 1. Save it as Parquet.")
        case "dta" | "sas7bdat":
            return readstat_table(path, kind, label, scratch)
        case "excel":
            from panelse.files.excel import excel_table

            return excel_table(path, label, reading, scratch)
    from panelse.files.text import text_table

    return text_table(path, label, reading, scratch)


def _parquet_dataset(files: list[Path], label: str) -> Table:
    # A stray file is refused, not skipped: it may be a part of the data that was cut short.
    if other := next((file for file in files if kind_of(file) != "parquet"), None):
        raise DataError(
            f"Only Parquet files can be read together, and {quoted(other, 200)} is not one. "
            "Name one file, or pick the parts with a pattern such as 'folder/**/*.parquet'."
        )
    hive = any("=" in part for part in files[0].parent.parts)
    paths = [file.absolute() for file in files]
    return typed_table(label, pl.scan_parquet(paths, glob=False, hive_partitioning=hive))


def _in_memory(data: Any) -> Table:
    label = "The table"
    if isinstance(data, pl.DataFrame):
        return typed_table(label, data.lazy())
    if isinstance(data, pl.LazyFrame):
        # A query may give its rows in another order each time, and every pass must see the same.
        return _by_column(label, data.collect_schema().names(), lambda at: _collect(data, at))
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        named_index = [name for name in data.index.names if name not in (None, *data.columns)]
        data = data.reset_index(named_index) if named_index else data
        names = list(map(str, data.columns))
        return _by_column(label, names, lambda at: [_from_pandas(data.iloc[:, i]) for i in at])
    if hasattr(data, "__arrow_c_stream__"):
        return typed_table(label, pl.DataFrame(data).lazy())
    raise UsageError(
        f"The data must be a path or a polars, pandas or Arrow table, not {type(data).__name__}."
    )


def _by_column(label: str, names: list[str], fetch: Any) -> Table:
    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        frame = pl.DataFrame(dict(zip(map(field, positions), fetch(positions), strict=True)))
        return Scanned(frame.lazy(), frame.height)

    return Table(label, names, scan, lambda position: fetch([position])[0].head(1_000))


def _collect(frame: pl.LazyFrame, positions: Sequence[int]) -> list[pl.Series]:
    return frame.select(pl.nth(i).alias(field(i)) for i in positions).collect().get_columns()


def _from_pandas(column: Any) -> pl.Series:
    if column.dtype.name == "category":
        column = column.astype(object).infer_objects()
    if column.dtype.name.startswith("period"):
        column = column.dt.to_timestamp()
    try:
        return pl.Series(column.rename("column"))
    except (TypeError, ValueError):  # numbers and text in one column
        return pl.Series(column.astype("string").rename("column"))
