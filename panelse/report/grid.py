"""The one table layout that feeds every text format, and how numbers are written in it."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

DASH = "–"


@dataclass(frozen=True)
class Figure:
    """A number in a cell. Figures in a column line up on the decimal point."""

    text: str
    stars: str = ""

    def split(self) -> tuple[str, str]:
        """What stands before the decimal point, and from it on."""
        match = re.match(r"\D*[\d,]*", self.text)
        assert match is not None
        return match[0], self.text[match.end() :]


Cell = str | Figure
Row = Sequence[Cell]


@dataclass(frozen=True)
class Grid:
    """Without headings, it is only a title and the paragraphs of its footer."""

    title: str
    headings: Sequence[tuple[str, str]]  # for each column, the group above it and its own title
    sections: Sequence[Sequence[Row]]  # parted by rules; the first cell of a row is its name
    footer: Sequence[str] = ()
    caption: str = ""  # what the figures are
    left: frozenset[int] = field(default_factory=lambda: frozenset([0]))  # columns of prose

    @property
    def rows(self) -> list[Row]:
        return [row for section in self.sections for row in section]

    def spans(self) -> Iterator[tuple[str, range]]:
        """Each run of columns under one group."""
        for group, columns in groupby(range(len(self.headings)), lambda i: self.headings[i][0]):
            places = list(columns)
            yield group, range(places[0], places[-1] + 1)

    def only(self, columns: Sequence[int]) -> "Grid":
        return replace(
            self,
            headings=[self.headings[i] for i in columns],
            sections=[[[row[i] for i in columns] for row in rows] for rows in self.sections],
            left=frozenset(place for place, i in enumerate(columns) if i in self.left),
        )


def fixed(value: float, decimals: int, significant: int = 0) -> str:
    """With so many decimals, or more if that is what it takes to show `significant` digits."""
    if significant and value:
        needed = significant - 1 - math.floor(math.log10(abs(value)))
        if needed > max(decimals, 7):
            return f"{value:.2e}"
        decimals = max(decimals, needed)
    return f"{value:.{max(decimals, 2)}e}" if abs(value) >= 1e10 else f"{value:z.{decimals}f}"


def figure(value: float | None, decimals: int, significant: int = 0) -> Cell:
    if value is None or not math.isfinite(value):
        return DASH
    return Figure(fixed(value, decimals, significant))


def probability(value: float, decimals: int = 3) -> Cell:
    decimals = max(decimals, 1)
    if value < 10.0**-decimals:
        return Figure("<" + fixed(10.0**-decimals, decimals))
    return figure(value, decimals)


def plain(cell: Cell) -> str:
    return cell if isinstance(cell, str) else cell.text + cell.stars


def stars(p_value: float) -> str:
    return "*" * sum(bool(p_value < level) for level in (0.10, 0.05, 0.01))


STARS_LEGEND = "* p<0.10, ** p<0.05, *** p<0.01"
