"""Stata and SAS files, through polars-readstat. `stata` and `sas` mend what it gets wrong."""

import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from panelse.common.scratch import Scratch
from panelse.errors import DataError, import_extra
from panelse.files.sas import SasFile
from panelse.files.stata import StataFile
from panelse.files.table import HEAD_ROWS, Scanned, Table


@contextmanager
def _as_polars_error() -> Iterator[None]:
    """This reader fails with Python's own errors, which `blaming` would take for our faults."""
    try:
        yield
    except (ValueError, RuntimeError) as error:
        raise pl.exceptions.ComputeError(str(error)) from error


@_as_polars_error()
def readstat_table(path: Path, kind: str, label: str, scratch: Scratch) -> Table:
    """A Stata or SAS file. Its columns pass through the corrections for that format."""
    readstat = import_extra("polars_readstat", "stata", "Reading Stata and SAS files")
    if path.suffix != f".{kind}":  # the reader goes by the extension
        path = shutil.copyfile(path, scratch.new_path(f".{kind}"))

    def read(path: Path) -> pl.LazyFrame:
        options = {"missing_string_as_null": True, "preserve_order": True}
        frame: pl.LazyFrame = readstat.scan_readstat(str(path), **options)
        return frame

    metadata = readstat.ScanReadstat(str(path)).metadata
    height = metadata["row_count"]
    file = (
        StataFile(path, metadata, read)
        if kind == "dta"
        else SasFile(path, metadata, read, label, scratch)
    )

    @_as_polars_error()
    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        held = scratch.hold(file.columns(positions), height)
        if (found := held.select(pl.len()).collect().item()) != height:
            raise DataError(
                f"{label} is cut short: it has {found:,} of its {height:,} rows. Download it again."
            )
        return Scanned(held, height)

    @_as_polars_error()
    def heads(positions: Sequence[int]) -> list[pl.Series]:
        return file.columns(positions).head(HEAD_ROWS).collect().get_columns()

    variables = metadata["variables" if kind == "dta" else "columns"]
    labels = {it["name"]: text for it in variables if (text := (it["label"] or "").strip())}
    return Table(label, read(path).collect_schema().names(), scan, heads, labels=labels)
