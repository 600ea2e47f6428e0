"""Stata, SAS and SPSS files, through polars-readstat. Each format's class mends its faults."""

import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from panelse.common.records import record
from panelse.common.scratch import Scratch
from panelse.errors import DataError, import_extra
from panelse.files.formats.sas import SasFile
from panelse.files.formats.stata import StataFile
from panelse.files.table import HEAD_ROWS, Scanned, Table, field
from panelse.files.values.kinds import Kind, by_label

_SPSS_DATES = (20, 23, 24, 28, 29, 30, 38, 39)  # DATE, ADATE, JDATE, MOYR, QYR, WKYR, EDATE, SDATE
_DAYS_1582_TO_1970 = 141_428


@record
class _SpssFile:
    """The library leaves some date formats as seconds from 14 October 1582."""

    frame: pl.LazyFrame
    metadata: Mapping[str, Any]

    def columns(self, positions: Sequence[int]) -> pl.LazyFrame:
        dtypes = self.frame.collect_schema().dtypes()

        def column(position: int) -> pl.Expr:
            is_date = self.metadata["variables"][position]["format_type"] in _SPSS_DATES
            if is_date and dtypes[position].is_float():
                return (
                    (pl.nth(position) // 86_400 - _DAYS_1582_TO_1970).cast(pl.Int32).cast(pl.Date)
                )
            return pl.nth(position)

        return self.frame.select(column(position).alias(field(position)) for position in positions)


@contextmanager
def _as_polars_error() -> Iterator[None]:
    """pyreadstat raises built-in exceptions on a damaged file, so they are translated here."""
    try:
        yield
    except (ValueError, RuntimeError) as error:
        raise pl.exceptions.ComputeError(str(error)) from error


@_as_polars_error()
def readstat_table(
    path: Path, kind: str, label: str, encoding: str | None, scratch: Scratch
) -> Table:
    """Its columns pass through the corrections for that format."""
    readstat = import_extra("polars_readstat", "stata", "Reading Stata, SAS and SPSS files")
    if path.suffix != f".{kind}":  # the reader goes by the extension
        path = shutil.copyfile(path, scratch.new_path(f".{kind}"))

    def read(path: Path) -> pl.LazyFrame:
        options = {"missing_string_as_null": True, "preserve_order": True}
        frame: pl.LazyFrame = readstat.scan_readstat(str(path), **options)
        return frame

    metadata = readstat.ScanReadstat(str(path)).metadata
    height = metadata.get("row_count") or 0
    file: StataFile | SasFile | _SpssFile
    if kind == "dta":
        file = StataFile(path, metadata, read, encoding)
    elif kind == "sas7bdat":
        file = SasFile(path, metadata, read, label, scratch)
    else:
        file = _SpssFile(read(path), metadata)
        if not 0 < height < 2**31:  # SPSS need not say how many rows there are
            height = read(path).select(pl.len()).collect().item()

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

    variables = metadata["columns" if kind == "sas7bdat" else "variables"]
    labels = {it["name"]: text for it in variables if (text := (it["label"] or "").strip())}
    names, settings = read(path).collect_schema().names(), ["encoding"] if kind == "dta" else []
    kinds = {
        position: Kind(None, value_labels=by_label(variable["value_labels"].items()))
        for position, variable in enumerate(variables)
        if isinstance(variable.get("value_labels"), Mapping)
    }
    return Table(label, names, scan, heads, labels=labels, kinds=kinds, settings=settings)
