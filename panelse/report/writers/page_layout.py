"""Sets a grid on a printed page, for LaTeX and Word. Widths are estimates, in ems."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace

from rich.cells import cell_len

from panelse.common.records import record
from panelse.report.tables.cells import Cell, Figure
from panelse.report.tables.grid import Exhibit, Grid, Span

LINE = 468.0  # points: 6.5 inches
_SIZES = (11, 10, 9, 8)  # points, from the text's own down to the least that reads well
_EM = {11: 11.0, 10: 10.0, 9: 9.25, 8: 8.5}  # TeX's small types run wide
_LAST_RESORT = 9  # for a grid that has to be split anyway
_NAMES = (36, 26, 20)  # characters, past which a row's name goes on to another line
_HEADING = 14
_LEADING = 1.24  # of the type's size
_PAGE = 620.0  # points: what 9 inches leave below a caption
_WIDTHS = dict.fromkeys(".,:;'()[]il ", 0.32) | dict.fromkeys("-%mw×<", 0.8)


@record
class Setting:
    """A grid that fits the line, in type of some size."""

    grid: Grid
    size: int
    name_length: int

    @property
    def gap(self) -> float:
        """The space between columns, into which significance stars hang."""
        if not self.grid.has_stars:
            return 1.1
        return 1.3 if self.size == _SIZES[-1] else 1.6

    def lines(self, cell: Cell, column: int) -> list[str]:
        if isinstance(cell, Figure):
            return [cell.text]
        return _wrapped(cell, self.name_length if column in self.grid.left else _HEADING)

    def head_lines(self, span: Span) -> list[str]:
        if len(span.columns) == 1:
            return self.lines(span.text, span.columns[0])
        return _wrapped(span.text, max(_HEADING + 4, 10 * len(span.columns)))

    def widths(self) -> list[float]:
        """Of each column's contents."""
        widths = []
        for column in range(len(self.grid.headings)):
            cells = (self.lines(cell, column) for cell in self.grid.cells(column))
            widths.append(max(map(box_width, cells), default=0.0))
        for span in (span for row in reversed(self.grid.head()) for span in row):
            room = sum(widths[i] + self.gap for i in span.columns) - self.gap
            lacking = max(box_width(self.head_lines(span)) - room, 0.0)
            for i in span.columns:
                widths[i] += lacking / len(span.columns)
        return widths

    @property
    def width(self) -> float:
        return sum(self.widths()) + self.gap * len(self.grid.headings)

    @property
    def fits(self) -> bool:
        return self.width * _EM[self.size] <= LINE

    @property
    def height(self) -> float:
        """In points, with room for its rules and notes."""
        head = sum(max(len(self.head_lines(it)) for it in row) for row in self.grid.head())
        body = sum(
            max(len(self.lines(cell, column)) for column, cell in enumerate(row))
            for row in self.grid.rows
        )
        notes = sum(1 + len(line) // 80 for line in self.grid.footer)
        return (head + body + notes + 4) * _LEADING * self.size


def paginate(blocks: Sequence[Setting]) -> list[list[Setting]]:
    """The blocks on each page. One that is too long goes on under the same head."""
    pages: list[list[Setting]] = [[]]
    for piece in (piece for block in blocks for piece in _cut(block)):
        if pages[-1] and sum(it.height for it in [*pages[-1], piece]) > _PAGE:
            pages.append([])
        pages[-1].append(piece)
    return pages


def _cut(block: Setting) -> Iterator[Setting]:
    """Where to break a page: above a named row, so that a statistic stays below its estimate."""
    rows = block.grid.rows
    starts = [i for i, (name, *_) in enumerate(rows) if i and str(name)[:1].strip()]
    start = end = 0
    for following in [*starts, len(rows)]:
        if end > start and replace(block, grid=block.grid.part(start, following)).height > _PAGE:
            yield replace(block, grid=replace(block.grid.part(start, end), footer=()))
            start = end
        end = following
    yield replace(block, grid=block.grid.part(start, end))


def set_on_page(grid: Grid, exhibit: Exhibit) -> list[Setting]:
    """In the largest type that fits all the exhibit's grids, or else in blocks of columns."""
    largest = min(_set(it, _SIZES[0])[0].size for it in exhibit.grids if it.headings)
    *earlier, last = _set(grid, largest)
    return [*(replace(it, grid=replace(it.grid, footer=())) for it in earlier), last]


def _set(grid: Grid, largest: int) -> list[Setting]:
    """A long grid takes smaller type too, if that keeps it on one page."""
    candidates = [
        Setting(grid, size, name_length)
        for size in _SIZES[_SIZES.index(largest) :]
        for name_length in (_NAMES if size == _SIZES[-1] else _NAMES[:-1])
    ]
    if fitting := [setting for setting in candidates if setting.fits]:
        on_one_page = (it for it in fitting if it.height <= _PAGE and it.size >= _LAST_RESORT)
        return [next(on_one_page, fitting[0])]
    blocks = grid.split(lambda block: Setting(block, _LAST_RESORT, _NAMES[1]).fits)
    return [Setting(block, _LAST_RESORT, _NAMES[1]) for block in blocks]


def box_width(lines: Sequence[str]) -> float:
    """Several lines get a little room, in case the estimate falls short."""
    return max(map(ems, lines)) + (0.5 if len(lines) > 1 else 0.0)


def ems(text: str) -> float:
    return sum(_WIDTHS.get(c) or (0.75 if c.isupper() else 0.52 * cell_len(c)) for c in text)


def _wrapped(text: str, length: int) -> list[str]:
    return textwrap.wrap(text, length, break_long_words=False, break_on_hyphens=False) or [""]
