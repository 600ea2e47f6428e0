"""Stata and SAS files, through polars-readstat."""

import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from panelse.errors import DataError, import_extra
from panelse.files.table import Scanned, Table, field, typed_table
from panelse.scratch import Scratch


@contextmanager
def _as_polars_error() -> Iterator[None]:
    """This reader fails with Python's own errors, which `blaming` would take for our faults."""
    try:
        yield
    except (ValueError, RuntimeError) as error:
        raise pl.exceptions.ComputeError(str(error)) from error


@_as_polars_error()
def readstat_table(path: Path, kind: str, label: str, scratch: Scratch) -> Table:
    readstat = import_extra("polars_readstat", "stata", "Reading Stata and SAS files")
    if path.suffix != f".{kind}":  # the reader goes by the extension
        path = shutil.copyfile(path, scratch.new_path(f".{kind}"))
    frame = readstat.scan_readstat(str(path), missing_string_as_null=True, preserve_order=True)
    stored = typed_table(label, frame)
    height = readstat.ScanReadstat(str(path)).metadata["row_count"]

    @_as_polars_error()
    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        held = scratch.hold(frame.select(pl.nth(i).alias(field(i)) for i in positions), height)
        if (found := held.select(pl.len()).collect().item()) != height:
            raise DataError(f"{label} is cut short: it has {found:,} of its {height:,} rows.")
        return Scanned(held, height)

    return Table(label, stored.names, scan, _as_polars_error()(stored.head))
