"""Opens whatever the user gave as data: a path, stdin, or a table in memory."""

import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from panelse.common.messages import opening, printable, quoted
from panelse.common.scratch import Scratch
from panelse.engine.runner import LocalRunner
from panelse.errors import DataError, UsageError, within
from panelse.files.columns import Columns
from panelse.files.containers import unwrap
from panelse.files.folders import dataset_files, partitions, refuse_logged_tables
from panelse.files.formats.parquet import columnar_table, frame_table
from panelse.files.kinds import kind_of, refuse_other_kinds
from panelse.files.table import Table, as_file_error, field, table_by_column
from panelse.options import Reading
from panelse.options.declaration import flag

_COMPARED_BYTES = 16 << 20


@contextmanager
def open_table(
    data: object, reading: Reading, scratch: Scratch, is_one_of_many: bool = False
) -> Iterator[Table]:
    """Opens the data. Within the block, a reader's failure or a changed file is a `DataError`.

    One of many files need not have every column that --na names.
    """
    if isinstance(data, Table):
        yield _with_codes(data, reading, is_one_of_many)
        return
    if not isinstance(data, str | os.PathLike):
        with as_file_error("The table"):
            yield _with_codes(_in_memory(data), reading, is_one_of_many)
        return
    name = os.fsdecode(data)
    label = "Standard input" if name == "-" else printable(name)
    if_folder = f"The folder {label} is empty. Name a file, or a folder of Parquet."
    with opening(name, if_folder):
        files = dataset_files(name)
    with _unchanged(files or [Path(name).expanduser()], label), as_file_error(label):
        with opening(name, if_folder):
            table = _open_path(name, files, label, reading, scratch)
        yield _with_codes(table, reading, is_one_of_many)


def _with_codes(table: Table, reading: Reading, is_one_of_many: bool) -> Table:
    own: dict[int, list[str]] = {}
    for name, codes in reading.missing_codes.items():
        if name is not None and (table.has(name) or not is_one_of_many):
            with within(f"--na {printable(name)}="):
                own.setdefault(table.position(name), []).extend(codes)
    return replace(table, na=reading.missing_codes[None], own_na=own)


@contextmanager
def _unchanged(paths: Sequence[Path], label: str) -> Iterator[None]:
    """Fails if a file changes during the block, since each pass opens it again.

    Sync tools and backups change permissions and attributes, which do not count. Small files are
    compared by their content, and so may be touched as well.
    """
    paths = [path for path in paths if os.path.isfile(path)]  # noqa: PTH113
    is_small = sum(path.stat().st_size for path in paths) <= _COMPARED_BYTES

    def stamp(path: Path) -> object:
        try:
            found = path.stat()
            if is_small and found.st_size <= _COMPARED_BYTES:
                return zlib.crc32(path.read_bytes())
        except OSError:
            return None
        return found.st_ino, found.st_size, found.st_mtime_ns

    def check() -> None:
        if list(map(stamp, paths)) != stamps:
            raise DataError(f"{label} changed while it was being read. Run the command again.")

    stamps = list(map(stamp, paths))
    try:
        yield
    except Exception:  # whatever went wrong, a change would be its cause
        check()
        raise
    check()


def _open_path(
    name: str, files: Sequence[Path], label: str, reading: Reading, scratch: Scratch
) -> Table:
    """Opens a file, or the `files` that a folder or a glob stands for."""
    refuse_logged_tables(files, label)
    is_pattern = len(files) > 1 and not Path(name).expanduser().is_dir()
    if is_pattern and all(kind_of(file) != "parquet" for file in files):
        return _stacked(files, label, reading, scratch)
    if len(files) > 1 or (files and kind_of(files[0]) == "parquet"):
        _refuse_line_flags(reading, label)
        return _parquet_dataset(files, label, scratch)
    path, kind = unwrap(str(files[0]) if files else name, label, scratch, reading.member)
    path = path.absolute()  # so that workers find it, and polars never takes it for an address
    if kind != "json" and not (kind == "fence" and (reading.skip_lines or reading.header)):
        refuse_other_kinds(kind, label)
    if kind not in ("excel", "text", "fence"):
        _refuse_line_flags(reading, label, "sheet")
    match kind:
        case "parquet" | "arrow" | "arrow stream":
            return columnar_table([path], kind, label, scratch)
        case "dta" | "sas7bdat" | "sav" | "por":
            from panelse.files.formats.readstat import readstat_table

            return readstat_table(path, kind, label, reading.encoding, scratch)
        case "xpt":
            from panelse.files.formats.sas_transport import transport_table

            return transport_table(path, label, reading.encoding)
        case "rds" | "rda":
            from panelse.files.formats.r import r_table

            return r_table(path, kind, label, reading)
        case "json lines" | "json array" | "json":
            from panelse.files.formats.json_rows import json_table

            return json_table(path, kind, label)
        case "excel":
            from panelse.files.formats.excel import excel_table

            return excel_table(path, label, reading, scratch)
    from panelse.files.text.delimited import text_table

    return text_table(path, label, reading, scratch)


def _stacked(files: Sequence[Path], label: str, reading: Reading, scratch: Scratch) -> Table:
    from panelse.files.several_files import joined_text, stacked_table

    def columns(file: Path) -> Columns:
        with as_file_error(label := printable(str(file))):
            table = _with_codes(_open_path(str(file), [], label, reading, scratch), reading, True)
        return Columns(table, reading, scratch, LocalRunner(scratch).distinct)

    joined = joined_text(files, label, reading, scratch)
    return joined or stacked_table(list(map(columns, files)), label)


def _refuse_line_flags(reading: Reading, label: str, *others: str) -> None:
    for name in ("header", "skip_lines", "keep_lines", *others):
        if getattr(reading, name):
            raise UsageError(
                f"{flag(name)} goes with workbooks and text files, and {label} is neither."
            )


def _parquet_dataset(files: Sequence[Path], label: str, scratch: Scratch) -> Table:
    # A stray file is refused, not skipped: it may be a part of the data that was cut short.
    if other := next((file for file in files if kind_of(file) != "parquet"), None):
        raise DataError(
            f"{quoted(other, 200)} is not Parquet, as the parts of a dataset must be. "
            "Name one file, or pick the parts with a pattern such as 'folder/**/*.parquet' or "
            "'folder/*.csv'."
        )
    return columnar_table(files, "parquet", label, scratch, partitions(files))


def _in_memory(data: Any) -> Table:
    """Wraps a table in memory. pandas is not a dependency, so duck typing finds its frames."""
    label = "The table"
    if isinstance(data, pl.DataFrame):
        return frame_table(label, data.lazy())
    if isinstance(data, pl.LazyFrame):
        # A query may give its rows in another order each time, and every pass must see the same.
        return table_by_column(label, data.collect_schema().names(), lambda at: _collect(data, at))
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        named_index = [name for name in data.index.names if name not in (None, *data.columns)]
        data = data.reset_index(named_index) if named_index else data
        names = list(map(str, data.columns))
        return table_by_column(label, names, lambda at: [_from_pandas(data.iloc[:, i]) for i in at])
    if hasattr(data, "__arrow_c_stream__"):
        return frame_table(label, pl.DataFrame(data).lazy())
    raise UsageError(
        f"The data must be a path or a polars, pandas or Arrow table, not {type(data).__name__}."
    )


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
