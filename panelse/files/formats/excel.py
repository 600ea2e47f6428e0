"""Reads one sheet of a workbook as cells of text, which then go the way of any text file's."""

import io
import re
import zipfile
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from panelse.common.messages import listed, quoted, suggestion
from panelse.common.scratch import Scratch
from panelse.errors import DataError, import_extra
from panelse.files.containers import check_unpacked_size
from panelse.files.formats.excel_xml import SheetFacts, sheet_facts
from panelse.files.table import (
    HEAD_ROWS,
    PLACE,
    Record,
    Remarks,
    Scanned,
    Table,
    damaged,
    field,
)
from panelse.files.text.body import Body, nth_header, several_tables
from panelse.files.text.decimal_mark import mark_of_rows
from panelse.files.text.eurostat import without_flags
from panelse.files.text.header import guess_header
from panelse.files.text.layout import first_line
from panelse.files.text.totals import without_totals
from panelse.options import Reading

_SETTINGS = re.compile(rb"<(?:\w+:)?workbookPr\b[^>]*>")
_ERROR_CELL = re.compile(
    rb'(<(?:\w+:)?c\b[^>]*\bt="e"[^>]*(?<!/)>(?:<(?:\w+:)?f\b.*?)??<(?:\w+:)?v>)[^<]*'
)

# The start of an Excel 97 workbook, up to its record that names a code page.
_CODE_PAGE = re.compile(rb"(\x09\x08\x10\0\0\x06\x05\0.{12,400}?\x42\0\x02\0)..", re.DOTALL)
_GROUPED = r"^\s*-?[1-9][0-9]{0,2}(\.[0-9]{3})+\s*$"


class _Sheet(NamedTuple):
    cells: pl.DataFrame
    table: str | None  # the number of the table in it that --sheet picks
    is_alone: bool  # in its workbook
    merged: Sequence[tuple[int, range]]  # a column, and the rows that one of its cells covers
    are_texts: Callable[[], pl.DataFrame]  # of each cell, whether it is stored as text


def excel_table(path: Path, label: str, reading: Reading, scratch: Scratch) -> Table:
    """Reads one sheet. A workbook that the library would misread is read from a corrected copy."""
    fastexcel = import_extra("fastexcel", "excel", "Reading Excel workbooks")
    needs_mending = False
    if is_zip := zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_unpacked_size(archive, label, scratch.new_path().parent)
            needs_mending = _loses_1904(archive)

    @cache
    def facts(sheet: str) -> SheetFacts:
        if not is_zip:
            return SheetFacts()
        with zipfile.ZipFile(path) as archive:
            return sheet_facts(archive, sheet)

    def read(content: bytes) -> _Sheet:
        workbook = fastexcel.read_excel(content)
        sheet, table = _choose_sheet(workbook, label, reading.sheet, facts)
        if stray := facts(sheet).stray:
            raise DataError(
                f"{label}: the sheet {quoted(sheet)} has a stray cell at {stray}, far outside its "
                "table, and so would not fit in memory. Delete that cell, and save the file again."
            )
        is_alone = len(workbook.sheet_names) == 1
        cells, merged = _cells(workbook, sheet), facts(sheet).merged
        # Only text has no truth value.
        are_texts = cache(lambda: _load(workbook, sheet, "boolean").select(pl.all().is_null()))
        return _Sheet(cells, table, is_alone, merged, are_texts)

    try:
        try:
            found = read(_mended(path) if needs_mending else _in_unicode(path.read_bytes()))
        except fastexcel.FastExcelError:
            if not is_zip:
                raise
            found = read(_mended(path))
    except (fastexcel.FastExcelError, zipfile.error) as error:
        raise damaged(label) from error
    return without_totals(without_flags(_sheet_table(found, label, reading)), reading)


def _sheet_table(sheet: _Sheet, label: str, reading: Reading) -> Table:
    """Finds the header and the body among a sheet's cells, by the rules for a text file."""
    cells, number, can_pick = sheet.cells, sheet.table, sheet.is_alone and reading.sheet is None

    def records() -> Iterator[Record]:
        rows = enumerate(map(list, cells.iter_rows()), start=1)
        return ((line, row) for line, row in rows if line not in reading.skipped_lines)

    first = guess_header(list(islice(records(), first_line(reading) + 200)), label, reading)
    merged = [(column, rows) for column, rows in sheet.merged if rows.start > first.last_line]
    header = nth_header(records, first, label, number or "1", reading)
    body = Body(header, label, reading)
    lines = [line for line, _ in body.rows(records())]
    data = _filled(cells, merged).with_row_index(PLACE, offset=1).filter(pl.col(PLACE).is_in(lines))
    prose = [*first.above, *header.prose, *body.prose]
    remarks = Remarks(header.guesses(reading) + body.guesses, prose=prose)
    if not reading.decimal and (grouped := _grouped_columns(data, sheet.are_texts)):
        data = data.with_columns(pl.col(grouped).str.replace_all(".", "", literal=True))
        remarks.guesses.append("points as thousands marks in text such as 1.234")
    if merged:
        remarks.guesses.append("each merged cell standing for all the rows that it covers")
    if body.next_table and number is None:
        other_way = "For another, save the sheet as CSV and pass --sheet N"
        remarks.notes.append(
            several_tables(label) if can_pick else several_tables(label, other_way)
        )

    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        return Scanned(data.lazy().select(PLACE, *map(field, positions)), data.height)

    def heads(positions: Sequence[int]) -> list[pl.Series]:
        return [data[field(position)].head(HEAD_ROWS) for position in positions]

    return Table(
        label,
        header.names,
        scan,
        heads,
        remarks=remarks,
        aliases=header.aliases,
        hint=header.hint,
        is_untyped=True,
    )


def _grouped_columns(data: pl.DataFrame, are_texts: Callable[[], pl.DataFrame]) -> list[str]:
    """Those whose points are all in text cells such as 1.234, in a sheet with decimal commas."""
    cells = data.drop(PLACE)
    with_commas = [column for column in cells.head(200) if column.str.contains(",").any()]
    if mark_of_rows(pl.DataFrame(with_commas).rows(), points_may_group=True) != ",":
        return []
    texts = are_texts()[data[PLACE] - 1]

    def is_grouped(column: pl.Series) -> bool:
        is_thousands = column.str.contains(_GROUPED) & texts[column.name]
        return is_thousands.any() and (is_thousands | ~column.str.contains(r"[0-9]\.")).all()

    return [column.name for column in cells if is_grouped(column)]


def _filled(cells: pl.DataFrame, merged: Sequence[tuple[int, range]]) -> pl.DataFrame:
    """With the value of each merged cell in every row that it covers."""
    sources = {column: np.arange(cells.height) for column, _ in merged}
    for column, rows in merged:
        sources[column][rows.start - 1 : rows.stop - 1] = rows.start - 1
    return cells.with_columns(
        pl.col(field(column)).gather(rows) for column, rows in sources.items()
    )


def _loses_1904(archive: zipfile.ZipFile) -> bool:
    """Whether the library would miss the 1904 date system, as it does for Excel 2013."""
    if "xl/workbook.xml" not in archive.namelist():
        return False
    settings = _SETTINGS.findall(archive.read("xl/workbook.xml"))
    return len(settings) > 1 and b"date1904" in b"".join(settings)


def _in_unicode(content: bytes) -> bytes:
    """An Excel 97 file's text is Unicode, but the library decodes it by the code page named."""
    is_97 = content.startswith(b"\xd0\xcf")
    return _CODE_PAGE.sub(b"\\1\xb0\x04", content, count=1) if is_97 else content


def _mended(path: Path) -> bytes:
    """A copy with one set of settings, and with #N/A for errors as new as #SPILL!."""
    copy = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(copy, "w") as mended:
        for name in archive.namelist():
            content = archive.read(name)
            if name == "xl/workbook.xml":
                settings = _SETTINGS.findall(content)
                dated = next((found for found in settings if b"date1904" in found), None)
                for other in (found for found in settings if dated and found != dated):
                    content = content.replace(other, b"" if other.endswith(b"/>") else other)
            elif name.startswith("xl/worksheets/"):
                content = _ERROR_CELL.sub(rb"\1#N/A", content)
            mended.writestr(name, content)
    return copy.getvalue()


def _choose_sheet(
    workbook: Any, label: str, wanted: str | None, facts: Callable[[str], SheetFacts]
) -> tuple[str, str | None]:
    """The sheet's name and, where a lone sheet may hold several tables, a table's number."""
    names: list[str] = workbook.sheet_names
    if wanted is None:
        strays = [name for name in names if facts(name).stray]  # loading those would abort
        sheets = [
            workbook.load_sheet(it, n_rows=1, dtypes="string") for it in names if it not in strays
        ]
        filled = [sheet for sheet in sheets if sheet.width]  # a chart has no cells
        shown = [sheet.name for sheet in filled if sheet.visible == "visible"]
        choices = shown + strays or [sheet.name for sheet in filled] or names[:1]
        if len(choices) > 1:
            raise DataError(
                f"{label} has the sheets {listed(map(quoted, choices))}. Choose one with --sheet."
            )
        return choices[0], None
    by_key = {str(number): name for number, name in enumerate(names, start=1)}
    by_key |= {name.casefold(): name for name in names}
    if (key := wanted.casefold()) in by_key:
        return by_key[key], None
    if len(names) == 1 and key.isdigit():
        return names[0], key
    raise DataError(f"{label} has no sheet {quoted(wanted)}. {suggestion(key, names)}")


def _load(workbook: Any, sheet: str, dtype: str) -> pl.DataFrame:
    frame = pl.DataFrame(workbook.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype))
    return frame.rename({name: field(i) for i, name in enumerate(frame.columns)})


def _cells(workbook: Any, sheet: str) -> pl.DataFrame:
    def restore(text: pl.Series, number: pl.Series) -> pl.Expr:
        # The reader prints numbers to nine decimals, so take those digits from the number.
        # The exponent says that the point is a decimal one, as it need not be in a text cell.
        shown = pl.lit(text)
        rounded = shown.cast(pl.Float64, strict=False) != pl.lit(number)
        exact = pl.lit(number).cast(pl.String).str.replace(r"^([^e]*)$", "${1}e0")
        return pl.when(rounded).then(exact).otherwise(shown).fill_null("").alias(text.name)

    texts, numbers = (_load(workbook, sheet, it).get_columns() for it in ("string", "float"))
    return pl.select(map(restore, texts, numbers))
