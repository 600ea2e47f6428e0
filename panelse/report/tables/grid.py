"""The one table layout that feeds every format."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Literal

from panelse.common.records import record
from panelse.report.tables.cells import Cell, Figure

Row = Sequence[Cell]
Side = Literal["left", "center", "right"]


@record
class Span:
    """A cell of a table's head."""

    text: str
    columns: range
    side: Side = "center"
    is_ruled: bool = False  # with a short rule below it


@record
class Grid:
    """Rows and columns with a title and a footer. Without headings, it is only text."""

    title: str
    headings: Sequence[tuple[str, str]]  # for each column, the group above it and its own title
    sections: Sequence[Sequence[Row]]  # parted by rules; the first cell of a row is its name
    footer: Sequence[str] = ()
    caption: str = ""  # what the figures are
    left: frozenset[int] = frozenset([0])  # the columns of prose
    subheadings: Sequence[str] = ()  # for each column, a second line below its title
    panel: str = ""  # its name among the grids of one table

    @property
    def rows(self) -> list[Row]:
        return [row for section in self.sections for row in section]

    @property
    def has_stars(self) -> bool:
        return any(isinstance(cell, Figure) and cell.stars for row in self.rows for cell in row)

    def ruled_rows(self) -> list[tuple[Row, bool]]:
        """Each row, and whether a rule stands above it."""
        return [
            (row, not position) for section in self.sections for position, row in enumerate(section)
        ]

    def cells(self, column: int) -> list[Cell]:
        return [row[column] for row in self.rows]

    def side(self, column: int) -> Side:
        """How to align a column where decimal points cannot be lined up."""
        if column in self.left:
            return "left"
        figures = [cell for cell in self.cells(column) if isinstance(cell, Figure)]
        is_mixed = any(cell.centred or cell.text[0] in "([" for cell in figures)
        return "right" if figures and not is_mixed else "center"

    def groups(self) -> Iterator[tuple[str, range]]:
        """Each run of columns under one group."""
        for group, columns in groupby(range(len(self.headings)), lambda i: self.headings[i][0]):
            positions = list(columns)
            yield group, range(positions[0], positions[-1] + 1)

    def head(self) -> list[list[Span]]:
        """The rows above the first rule, without those that are empty."""

        def one_each(texts: Sequence[str]) -> list[Span]:
            return [Span(text, range(i, i + 1), self.side(i)) for i, text in enumerate(texts)]

        rows = [
            [Span("", range(1)), Span(self.caption, range(1, len(self.headings)))],
            [Span(group, columns, is_ruled=bool(group)) for group, columns in self.groups()],
            one_each([title for _, title in self.headings]),
            one_each(self.subheadings),
        ]
        return [row for row in rows if any(span.text and span.columns for span in row)]

    def only(self, columns: Sequence[int]) -> "Grid":
        return replace(
            self,
            headings=[self.headings[i] for i in columns],
            subheadings=[self.subheadings[i] for i in columns] if self.subheadings else (),
            sections=[
                [cells for row in rows if any(cells := [row[i] for i in columns])]
                for rows in self.sections
            ],
            left=frozenset(position for position, i in enumerate(columns) if i in self.left),
        )

    def part(self, start: int, end: int) -> "Grid":
        """Some of its rows, each in its own section."""
        sections, first = [], 0
        for section in self.sections:
            sections.append(section[max(start - first, 0) : max(end - first, 0)])
            first += len(section)
        return replace(self, sections=sections)

    def split(self, fits: Callable[["Grid"], bool]) -> list["Grid"]:
        """Runs of columns that fit, each beside the rows' names. A group stays whole if it can."""
        runs: list[list[int]] = [[]]
        for group, span in self.groups():
            columns = [i for i in span if i]
            stays_whole = group and fits(self.only([0, *columns]))
            for piece in [columns] if stays_whole else [[i] for i in columns]:
                if runs[-1] and not fits(self.only([0, *runs[-1], *piece])):
                    runs.append([])
                runs[-1] += piece
        return [self.only([0, *run]) for run in runs]


@record
class Exhibit:
    """One table of a paper: its grids under the title that the user gave it."""

    grids: Sequence[Grid]
    title: str = ""

    def subtitle(self, grid: Grid) -> str:
        """The line above a grid in a paper, where a title stands in for the only formula."""
        return grid.panel or ("" if self.title and len(self.grids) == 1 else grid.title)


def joined(grids: Sequence[Grid], title: str | None, notes: Sequence[str] = ()) -> Exhibit:
    """Grids as the panels of one table. What every footer says is said once, at the end."""
    *earlier, last = grids
    shared = {line for line in last.footer if all(line in grid.footer for grid in earlier)}
    earlier = [replace(it, footer=[s for s in it.footer if s not in shared]) for it in earlier]
    return Exhibit([*earlier, replace(last, footer=[*last.footer, *notes])], title or "")
