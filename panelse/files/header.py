"""Finds the header among the first rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from panelse.files.marks import is_missing, is_value

Record = tuple[int, list[str]]  # the line on which it ends, and its cells

_SEARCHED_ROWS = 60


@dataclass(frozen=True)
class Header:
    names: list[str]
    line: int
    last_line: int  # labels, units or a rule may stand between the names and the data
    above: tuple[str, ...] = ()  # titles and comments

    def guesses(self) -> list[str]:
        found = [f"the header on line {self.line}"] if self.above else []
        if self.last_line == self.line + 1:
            found.append(f"line {self.last_line} skipped as units")
        elif self.last_line > self.line:
            found.append(f"lines {self.line + 1} to {self.last_line} skipped as labels or units")
        return found


def is_blank(cells: Sequence[str]) -> bool:
    """Empty, or a rule drawn with dashes."""
    text = "".join(cells)
    return not text.strip(" \t\0\x1a\u00a0") or ("---" in text and not text.strip("-+=|: "))


def trimmed(cells: Sequence[str]) -> Sequence[str]:
    """Without the empty cells that a spreadsheet pads each row with."""
    return cells[: max((i for i, cell in enumerate(cells, start=1) if cell.strip()), default=0)]


def as_prose(cells: Sequence[str]) -> str:
    return ", ".join(trimmed(cells))


def is_title(cells: Sequence[str]) -> bool:
    return len(trimmed(cells)) == 1 and _is_word(cells[0])


def is_names(cells: Sequence[str]) -> bool:
    """Whether a row is words throughout, of which the first may be left out."""
    cells = trimmed(cells)
    return len(cells) > 1 and all(map(_is_word, cells[1:])) and not is_value(cells[0])


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def usual_width(records: Sequence[Record]) -> int:
    widths = Counter(len(cells) for _, cells in records if not is_blank(cells))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def wordiness(cells: Sequence[str]) -> float:
    words = sum(map(_is_word, cells[:300])) * max(1.0, len(cells) / 300)
    return words / 2 if cells[0].startswith("#") else words


def names_years(cells: Sequence[str]) -> bool:
    """Whether a row is some names and then years that rise evenly, as the World Bank writes."""
    cells = [cell.strip() for cell in trimmed(cells)]
    first = next((i for i, cell in enumerate(cells) if is_value(cell)), len(cells))
    if not first or not all(re.fullmatch(r"(18|19|20|21)[0-9]{2}", c) for c in cells[first:]):
        return False
    steps = {int(later) - int(earlier) for earlier, later in pairwise(cells[first:])}
    return len(steps) == 1 and 0 < min(steps) <= 10 and all(map(_is_word, cells[:first]))


def unnamed_header(records: Sequence[Record]) -> int | None:
    """The line of a header in the style of Ken French's library.

    It stands under a title or a blank line, leaves the dates unnamed, and has data right below.
    The prose above it may be wordier, and the tables after it of another width.
    """
    above: Sequence[str] = []
    for (line, cells), (_, below) in pairwise(records[:_SEARCHED_ROWS]):
        if _is_data(cells, len(trimmed(cells))) and len(trimmed(cells)) > 1:
            return None
        if cells and not cells[0].strip() and is_names(cells) and len(below) == len(cells):
            opens = is_blank(above) or is_title(above)
            is_date = re.fullmatch(r"\s*[0-9]{4,8}\s*", below[0])
            if opens and is_date and _is_data(trimmed(below), len(trimmed(cells))):
                return line
        above = cells
    return None


def guess_header(records: Sequence[Record], row_names: bool = False) -> Header:
    """With `row_names`, a header one short of every row leaves the first column unnamed, as R's."""
    rows = [(line, cells) for line, cells in records if not is_blank(cells)]
    blank_lines = {line for line, cells in records if not "".join(cells).strip()}
    if (unnamed := unnamed_header(records)) is not None:
        place = [line for line, _ in rows].index(unnamed)
        return Header(rows[place][1], unnamed, unnamed, _prose(rows[:place]))
    width = usual_width(rows)
    place = _place_of_header(rows, width, blank_lines)
    line, names = rows[place]
    below = [cells for _, cells in rows[place + 1 :] if len(cells) == width]
    if len(names) > width and not "".join(names[width:]).strip():
        names = names[:width]
    elif len(names) == width - 1 and below:
        if not any(cells[-1].strip() for cells in below):
            names = [*names, ""]
        elif row_names and len({cells[0] for cells in below}) == len(below):
            names = ["", *names]
    names = [re.sub(r"^#\s+(?=\S)", "", names[0]), *names[1:]]
    labels = _count_label_rows(below)
    if labels and rows[place + labels][1] is below[labels - 1]:
        return Header(names, line, rows[place + labels][0], _prose(rows[:place]))
    ruled = any(n == line + 1 and n not in blank_lines and is_blank(c) for n, c in records)
    return Header(names, line, line + 1 if ruled else line, _prose(rows[:place]))


def _prose(rows: Sequence[Record]) -> tuple[str, ...]:
    return tuple(as_prose(cells) for _, cells in rows if cells != ["#"])


def _place_of_header(rows: Sequence[Record], width: int, blank_lines: set[int]) -> int:
    """The header is the first row with the most words in it. Titles have fewer, and so do data."""

    def rank(place: int) -> tuple[float, bool, int]:
        line, cells = rows[place]
        fits = len(cells) in (width, width - 1) or not "".join(cells[width:]).strip()
        words = wordiness(cells) if fits and len(cells) >= width - 1 else -1
        return words, line + 1 not in blank_lines, -place

    # It cannot come after a row that is plainly data.
    searched = rows[:_SEARCHED_ROWS]
    data = (i for i, (_, cells) in enumerate(searched) if i and _is_data(cells, width))
    last = next(data, len(searched))
    for place, (_, cells) in enumerate(searched[: last + 1]):
        if rank(place)[0] > 0 and len(trimmed(cells)) >= width - 1:
            if names_years(cells):
                return place
            break  # the first full row is no row of years, so any later one is data
    return max(range(last), key=rank)


def _is_data(cells: Sequence[str], width: int) -> bool:
    return len(cells) == width and sum(map(is_value, cells[:300])) > min(width, 300) / 2


def _count_label_rows(below: Sequence[Sequence[str]]) -> int:
    """One row of units may follow the header, or a row of labels and then one of units."""
    if len(below) > 2 and _is_units(below[0], below[2:]) and _is_units(below[1], below[2:]):
        labels = trimmed(below[0])
        if all(map(_is_word, labels)) and len(set(labels)) == len(labels):
            return 2
    return 1 if len(below) > 1 and _is_units(below[0], below[1:]) else 0


def _is_units(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """No value at all, and words over a column of numbers."""
    if any(map(is_value, cells)):
        return False
    return any(
        not is_missing(cell) and all(is_value(row[i]) or is_missing(row[i]) for row in below[:20])
        for i, cell in enumerate(cells)
        if any(is_value(row[i]) for row in below[:20])
    )
