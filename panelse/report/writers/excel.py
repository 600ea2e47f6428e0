"""Tables as an Excel workbook, through XlsxWriter: a sheet for each, with numbers as numbers."""

import io
import math
import re
import textwrap
from collections.abc import Sequence
from datetime import datetime
from itertools import accumulate

from xlsxwriter import Workbook

from panelse.common.messages import printable
from panelse.errors import DataError
from panelse.report.tables.cells import Cell, Figure, plain
from panelse.report.tables.grid import Exhibit, Grid

_NUMBER = re.compile(r"-?[0-9](?:[0-9,]*[0-9])?(\.[0-9]+)?(e[-+][0-9]+)?")
_HEAVY, _LIGHT = 2, 1  # XlsxWriter's numbers for rules
_NAME, _HEADING, _LEAST_TABLE = 44, 18, 50  # characters
_LINE_HEIGHT = 15  # points
_TALLEST_ROW = 409  # points
_LONGEST_TEXT = 32_767

Style = dict[str, str | int]


def to_workbook(exhibits: Sequence[Exhibit]) -> bytes:
    with Workbook(saved := io.BytesIO(), {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # so that a rerun has the same bytes
        for number, exhibit in enumerate(exhibits, start=1):
            _Sheet(book, f"Table {number}", exhibit).fill()
    return saved.getvalue()


class _Sheet:
    """Writes one exhibit from the top down."""

    def __init__(self, book: Workbook, name: str, exhibit: Exhibit) -> None:
        self.book, self.sheet, self.exhibit = book, book.add_worksheet(name), exhibit
        self.row = 0
        self.lines = 1  # that the current row's tallest cell takes
        by_grid = [_widths(grid) for grid in exhibit.grids]
        count = max(1, *map(len, by_grid))
        self.widths = [
            max((it[i] for it in by_grid if i < len(it)), default=0) for i in range(count)
        ]
        self.widths[0] += max(_LEAST_TABLE - sum(self.widths), 0)

    def fill(self) -> None:
        self.sheet.hide_gridlines(2)
        self.sheet.fit_to_pages(1, 0)
        for column, width in enumerate(self.widths):
            self.sheet.set_column(column, column, width)
        self._paragraph(self.exhibit.title, {"bold": True})
        for grid in self.exhibit.grids:
            self._paragraph(self.exhibit.subtitle(grid), {"italic": True})
            self._grid(grid)
            for line in grid.footer:
                self._paragraph(line, {"font_size": 9, "valign": "top"})
            self._next_row()

    def _grid(self, grid: Grid) -> None:
        """`edges` gives each column's first cell in the sheet, since one may take several."""
        edges = [0, *accumulate(_parts(grid))]
        for number, spans in enumerate(grid.head()):
            for span in spans:
                rules: Style = {"top": _HEAVY} if number == 0 else {}
                if span.is_ruled:
                    rules["bottom"] = _LIGHT
                columns = range(edges[span.columns.start], edges[span.columns.stop])
                self._text(span.text, columns, {"align": span.side, **rules})
            self._next_row()
        sides = [grid.side(column) for column in range(len(grid.headings))]
        stars = [_most_stars(grid.cells(column)) for column in range(len(grid.headings))]
        rows = grid.ruled_rows()
        for number, (row, opens) in enumerate(rows, start=1):
            rules = {"top": _LIGHT} if opens else {}
            if number == len(rows):
                rules["bottom"] = _HEAVY
            for i, cell in enumerate(row):
                columns, style = range(edges[i], edges[i + 1]), {"align": sides[i], **rules}
                if isinstance(cell, Figure):
                    self._figure(cell, columns, style, stars[i])
                else:
                    indent: Style = {"indent": 1} if cell.startswith("  ") else {}
                    self._text(cell.strip(), columns, style | indent)
            self._next_row()

    def _figure(self, figure: Figure, columns: range, style: Style, most_stars: int) -> None:
        if len(figure.values) == 2:  # an interval's limits take a cell each
            low, high = figure.text.split(" ")
            self._number(figure.values[0], columns[:1], style | {"align": "right"}, low)
            self._number(
                figure.values[1], columns[1:], style | {"align": "left"}, high + figure.stars
            )
        else:
            # _* is a space as wide as a star, which keeps stars from shifting the digits.
            count = len(figure.stars)
            is_centred = style["align"] == "center"
            pad = ("_*" * count, "") if is_centred else ("", "_*" * (most_stars - count))
            self._number(figure.values[0], columns, style, plain(figure), pad)

    def _number(
        self, value: float, columns: range, style: Style, text: str, pad: tuple[str, str] = ("", "")
    ) -> None:
        number_format = ";".join(pad[0] + section + pad[1] for section in _sections(text))
        cell_format = self._merged(columns, style | {"num_format": number_format})
        self.sheet.write_number(self.row, columns[0], float(value), cell_format)

    def _paragraph(self, text: str, style: Style) -> None:
        """A paragraph that is too long for one row goes on in the next."""
        room = int(sum(self.widths) * (_TALLEST_ROW // _LINE_HEIGHT))
        pieces = textwrap.wrap(printable(text), room) if len(text) > room else [text]
        for piece in filter(None, pieces):
            self._text(piece, range(len(self.widths)), {"align": "left", **style})
            self._next_row()

    def _text(self, text: str, columns: range, style: Style) -> None:
        """Writes text as a string, so that it is never taken for a formula or a link."""
        if len(text := printable(text)) > _LONGEST_TEXT:
            raise DataError(
                f"An Excel cell holds up to {_LONGEST_TEXT:,} characters. Cut the text."
            )
        cell_format = self._merged(columns, {"text_wrap": True, **style})
        if text.startswith("<r>"):  # XlsxWriter would pass this on as XML
            self.sheet.write_rich_string(self.row, columns[0], *text.partition("r"), cell_format)
        elif text:
            self.sheet.write_string(self.row, columns[0], text, cell_format)
        size = int(style.get("font_size", 11)) / 11
        room = sum(self.widths[i] for i in columns)
        self.lines = max(self.lines, math.ceil(len(text) * size / room))

    def _merged(self, columns: range, style: Style) -> object:
        """Makes the columns one empty cell, and returns its format."""
        cell_format = self.book.add_format({"font_name": "Times New Roman", **style})
        if len(columns) > 1:
            self.sheet.merge_range(self.row, columns[0], self.row, columns[-1], "", cell_format)
        else:
            self.sheet.write_blank(self.row, columns[0], None, cell_format)
        return cell_format

    def _next_row(self) -> None:
        # Excel does not fit a row's height to merged cells.
        self.sheet.set_row(self.row, min(_LINE_HEIGHT * self.lines, _TALLEST_ROW))
        self.row, self.lines = self.row + 1, 1


def _parts(grid: Grid) -> list[int]:
    """How many of the sheet's columns each of the grid's takes: two if it holds intervals."""
    return [
        max((len(cell.values) for cell in grid.cells(i) if isinstance(cell, Figure)), default=1)
        for i in range(len(grid.headings))
    ]


def _widths(grid: Grid) -> list[float]:
    """Of the sheet's columns, in characters."""
    widths: list[float] = []
    for i, parts in enumerate(_parts(grid)):
        cells, most = grid.cells(i), _NAME if i in grid.left else _HEADING
        heads = [
            span.text for row in grid.head() for span in row if span.columns == range(i, i + 1)
        ]
        texts = [min(len(it), most) for it in [*heads, *cells] if isinstance(it, str)]
        figures = [len(it.text) + 2 * _most_stars(cells) for it in cells if isinstance(it, Figure)]
        widths += [max(7, *texts, *figures) / parts + 2] * parts
    return widths


def _most_stars(cells: Sequence[Cell]) -> int:
    return max((len(cell.stars) for cell in cells if isinstance(cell, Figure)), default=0)


def _sections(text: str) -> list[str]:
    """The number format that prints a value as `text`: for positive values, and negative ones."""
    number = _NUMBER.search(text)
    if number is None or text.startswith("<"):  # a p-value below the last decimal
        return [f'"{text}"']
    digits = "#,##0" if "," in number[0] else "0"
    digits += re.sub("[0-9]", "0", number[1] or "") + ("E+00" if number[2] else "")
    before, after = (
        f'"{it}"' if it else "" for it in (text[: number.start()], text[number.end() :])
    )
    return [f"{before}{digits}{after}", f"{before}-{digits}{after}"]
