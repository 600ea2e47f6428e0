"""Reads one sheet of a workbook as cells of text, which then go the way of any text file's."""

import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from panelse.errors import DataError, import_extra
from panelse.files.containers import check_unpacked_size
from panelse.files.layout import guess_header, is_blank
from panelse.files.records import data_records
from panelse.files.table import PLACE, Scanned, Table, field
from panelse.options import Reading
from panelse.scratch import Scratch
from panelse.wording import listed, quoted, suggestion


def excel_table(path: Path, label: str, reading: Reading, scratch: Scratch) -> Table:
    fastexcel = import_extra("fastexcel", "excel", "Reading Excel workbooks")
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_unpacked_size(archive, label, scratch.new_path().parent)
    try:
        workbook = fastexcel.read_excel(path.read_bytes())
        cells = _cells(workbook, _choose_sheet(workbook, label, reading.sheet))
    except fastexcel.FastExcelError as error:
        raise pl.exceptions.ComputeError(str(error)) from error

    def records(frame: pl.DataFrame) -> Any:
        return enumerate(map(list, frame.iter_rows()), start=1)

    top = list(records(cells.head(200)))
    if all(is_blank(row) for _, row in top):
        raise DataError(f"{label} is empty.")
    header = guess_header(top)
    guesses = header.guesses()
    lines = [line for line, _ in data_records(records(cells), header, label, guesses)]
    data = cells.with_row_index(PLACE, offset=1).filter(pl.col(PLACE).is_in(lines))

    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        return Scanned(data.lazy().select(PLACE, *map(field, positions)), data.height)

    return Table(label, header.names, scan, lambda i: data[field(i)].head(1_000), guesses=guesses)


def _choose_sheet(workbook: Any, label: str, wanted: str | None) -> str:
    names: list[str] = workbook.sheet_names
    if wanted is None:
        filled = [name for name in names if workbook.load_sheet(name, n_rows=1).width]
        if len(filled) > 1:
            raise DataError(
                f"{label} has the sheets {listed(map(quoted, filled))}. Choose one with --sheet."
            )
        return (filled or names)[0]
    by_key = {str(number): name for number, name in enumerate(names, start=1)}
    by_key |= {name.casefold(): name for name in names}
    if (key := str(wanted).casefold()) not in by_key:
        raise DataError(f"{label} has no sheet {quoted(wanted)}. {suggestion(key, names)}")
    return by_key[key]


def _cells(workbook: Any, sheet: str) -> pl.DataFrame:
    def load(dtype: str) -> pl.DataFrame:
        frame = pl.DataFrame(workbook.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype))
        return frame.rename({name: field(i) for i, name in enumerate(frame.columns)})

    def restore(text: pl.Series, number: pl.Series) -> pl.Expr:
        # The reader prints numbers to nine decimals, so take those digits from the number.
        # The exponent says that the point is a decimal one, as it need not be in a text cell.
        shown = pl.lit(text)
        rounded = shown.cast(pl.Float64, strict=False) != pl.lit(number)
        exact = pl.lit(number).cast(pl.String).str.replace(r"^([^e]*)$", "${1}e0")
        return pl.when(rounded).then(exact).otherwise(shown).fill_null("").alias(text.name)

    return pl.select(map(restore, load("string").get_columns(), load("float").get_columns()))
