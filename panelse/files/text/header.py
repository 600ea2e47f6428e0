"""Finds the header among the first rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from itertools import pairwise

from panelse.common.records import record
from panelse.errors import DataError
from panelse.files.table import Record, empty
from panelse.files.text.eurostat import has_eurostat_corner
from panelse.files.text.label_rows import (
    count_descriptions,
    holds_dates,
    holds_values,
    starts_with_date,
)
from panelse.files.values.dates import looks_like_date
from panelse.files.values.patterns import is_missing, is_value, is_word
from panelse.options import Reading

_SEARCHED_ROWS = 60
_YEAR = re.compile(r"(18|19|20|21)[0-9]{2}")


@record
class Header:
    names: list[str]
    line: int  # 0 if the table has no header
    last_line: int  # labels, units or a rule may stand between the names and the data
    above: tuple[str, ...] = ()  # titles and comments
    aliases: Mapping[str, int] = field(default_factory=dict)  # names that a later row replaced
    descriptions: tuple[str, ...] = ()  # the cells of the rows of labels or units

    @property
    def prose(self) -> list[str]:
        return [*self.above, *(f"{cell}." for cell in self.descriptions)]

    @property
    def hint(self) -> str:
        """To add where a column is not found, if the header may have been guessed wrongly."""
        if not self.line:
            return (
                f" It was read without a header. If it has one, pass --header {self.last_line + 1}"
            )
        has_values = any(map(is_value, self.names[:50]))
        return " If it has no header, pass --header none" if has_values else ""

    def guesses(self, reading: Reading) -> list[str]:
        found = [f"the header on line {self.line}"] if self.above else []
        if not self.line:
            found = [f"no header and the data from line {self.last_line + 1}"]
        found = [] if reading.header else found
        if not self.line:
            return found
        if self.last_line == self.line + 1:
            found.append(f"line {self.last_line} skipped as labels or units")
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
    return len(trimmed(cells)) == 1 and is_word(cells[0])


def is_names(cells: Sequence[str]) -> bool:
    """Whether a row is words throughout, of which the first may be left out."""
    cells = trimmed(cells)
    return len(cells) > 1 and all(map(is_word, cells[1:])) and not is_value(cells[0])


def table_rows(records: Sequence[Record]) -> list[list[str]]:
    """Without blank lines and lone sentences, of which a footer may have more than the table."""
    rows = [cells for _, cells in records if not is_blank(cells)]
    others = [cells for cells in rows if not _is_sentence(cells)]
    has_table = sum(len(it) > 1 and any(map(is_value, it[:50])) for it in others[:20]) > 1
    return others if has_table else rows


def _is_sentence(cells: Sequence[str]) -> bool:
    return " " in cells[0] and not any(cells[1:]) and sum(map(str.islower, cells[0].split())) > 3


def usual_width(records: Sequence[Record]) -> int:
    widths = Counter(map(len, table_rows(records)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def wordiness(cells: Sequence[str]) -> float:
    words = sum(map(is_word, cells[:300])) * max(1.0, len(cells) / 300)
    return words / 2 if cells[0].startswith("#") else words


def names_years(cells: Sequence[str]) -> bool:
    """Whether a row is some names and then years that rise evenly, as the World Bank writes."""
    first = next((i for i, cell in enumerate(cells) if is_value(cell)), len(cells))
    years = [cell.strip() for cell in trimmed(cells[first:])]
    if not first or not all(map(_YEAR.fullmatch, years)):
        return False
    steps = {int(later) - int(earlier) for earlier, later in pairwise(years)}
    return len(steps) == 1 and 0 < min(steps) <= 10 and all(map(is_word, cells[:first]))


def _names_periods(rows: Sequence[Record], position: int) -> bool:
    """Whether a row's values are all years or dates, which stand over columns of other things.

    Its first cell may be empty, and so may those over Eurostat's columns of flags.
    """
    cells = rows[position][1][:300]
    below = [row for _, row in rows[position + 1 : position + 30] if len(row) >= len(cells)]
    periods = [column for column, cell in enumerate(cells) if _is_period(cell)]
    if len(periods) < 2 or any(is_value(cell) and not _is_period(cell) for cell in cells):
        return False
    under = [row[column] for row in below for column in periods if not is_missing(row[column])]
    return 2 * sum(map(_is_period, under)) < len(under) or names_years(rows[position][1])


def _is_period(cell: str) -> bool:
    return _YEAR.fullmatch(cell.strip()) is not None or starts_with_date(cell.strip())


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


def guess_header(
    records: Sequence[Record], label: str, reading: Reading, row_names: bool = False
) -> Header:
    """With `row_names`, a header one short of every row leaves the first column unnamed, as R's."""
    rows = [(line, cells) for line, cells in records if not is_blank(cells)]
    blank_lines = {line for line, cells in records if not "".join(cells).strip()}
    table = [(line, cells) for line, cells in rows if line >= reading.header_line]
    if not table:
        raise (
            DataError(f"{label} has nothing from line {reading.header} on.")
            if rows
            else empty(label)
        )
    if not reading.header and (unnamed := unnamed_header(records)) is not None:
        position = [line for line, _ in rows].index(unnamed)
        return Header(rows[position][1], unnamed, unnamed, _prose(rows[:position]))
    width = usual_width(table)
    position = (
        len(rows) - len(table)
        if reading.header_line
        else _position_of_header(rows, width, blank_lines)
    )
    first = next(
        (i for i, (_, it) in enumerate(rows) if len(it) == width < 2 * len(trimmed(it))), 0
    )
    if reading.header == "none" or (not reading.header and _lacks_header(rows, first, position)):
        return Header([""] * width, 0, rows[first][0] - 1, _prose(rows[:first]))

    line, names = rows[position]
    below = [(number, cells) for number, cells in rows[position + 1 :] if len(cells) == width]
    if len(names) > width and not "".join(names[width:]).strip():
        names = names[:width]
    elif len(names) == width - 1 and below:
        if not any(cells[-1].strip() for _, cells in below):
            names = [*names, ""]
        elif row_names and len({cells[0] for _, cells in below}) == len(below):
            names = ["", *names]
    names = [re.sub(r"^#\s+(?=\S)", "", names[0]), *names[1:]]
    header = Header(names, line, line, _prose(rows[:position]))
    below = [(number, cells) for number, cells in below if not _is_sentence(cells)]
    count = 0 if has_eurostat_corner(names) else count_descriptions(below, label, reading)
    if count and rows[position + count] == below[count - 1]:
        texts = tuple(cell for _, cells in below[:count] for cell in cells if " " in cell)
        header = replace(header, last_line=below[count - 1][0], descriptions=texts)
        return _with_levels(header, [cells for _, cells in below], count)
    ruled = any(n == line + 1 and n not in blank_lines and is_blank(c) for n, c in records)
    return replace(header, last_line=line + 1) if ruled else header


def _lacks_header(rows: Sequence[Record], first: int, wordiest: int) -> bool:
    """Whether the first full row has numbers and words just where the rows below it have them."""
    cells = rows[first][1][:300]
    below = [row for _, row in rows[first + 1 : first + 30] if len(row) == len(rows[first][1])]
    numbers = [cell for cell in cells if is_value(cell)]
    best = rows[wordiest][1]
    is_prose = is_title(best) and (len(best) == 1 or " " in best[0].strip())
    if not (numbers and below and (is_prose or any(map(is_value, best[:300])))):
        return False
    if not cells[0].strip() or names_years(cells) or _names_periods(rows, first):
        return False
    for column, cell in enumerate(cells):
        is_over_amounts = all(not _is_period(row[column]) for row in below)
        is_name = is_over_amounts if looks_like_date(cell.strip()) else is_word(cell)
        if is_name and holds_values(below, column):
            return False
    # Numbers can be names too: years, or the 0, 1, 2 of pandas. Those rise, and are whole.
    whole = [int(cell) for cell in numbers if cell.strip().isdecimal() and len(cell) < 10]
    return not (len(whole) == len(numbers) > 1 and whole == sorted(set(whole)))


def _with_levels(header: Header, below: Sequence[Sequence[str]], count: int) -> Header:
    """Joins a header of several rows, as pandas and yfinance write one for a MultiIndex."""
    *levels, index = below[:count]
    if not (levels and len(trimmed(index)) == 1 and holds_dates(below[count:], 0)):
        return header
    names = list(header.names)
    if len(set(names)) < len(names):  # several tickers: Close_IBM
        names = ["_".join(parts) for parts in zip(names, *levels, strict=False)]
    return replace(header, names=[index[0], *names[1:]], aliases={header.names[0]: 0})


def _prose(rows: Sequence[Record]) -> tuple[str, ...]:
    return tuple(as_prose(cells) for _, cells in rows if cells != ["#"])


def _position_of_header(rows: Sequence[Record], width: int, blank_lines: set[int]) -> int:
    """The header is the first row with the most words in it. Titles have fewer, and so do data."""

    def rank(position: int) -> tuple[float, bool, int]:
        line, cells = rows[position]
        fits = len(cells) in (width, width - 1) or not "".join(cells[width:]).strip()
        words = wordiness(cells) if fits and len(cells) >= width - 1 else -1
        return words, line + 1 not in blank_lines, -position

    # It cannot come after a row that is plainly data.
    searched = rows[:_SEARCHED_ROWS]
    data = (i for i, (_, cells) in enumerate(searched) if i and _is_data(cells, width))
    last = next(data, len(searched))
    for position, (_, cells) in enumerate(searched[: last + 1]):
        if rank(position)[0] >= 0 and len(trimmed(cells)) >= width - 1:
            if names_years(cells) or _names_periods(rows, position):
                return position
            if rank(position)[0] > 0:
                break  # the first full row is no row of periods, so any later one is data
    first = searched[0][1]
    is_all_text = not any(is_value(cell) for _, cells in searched for cell in cells[:50])
    if is_all_text and len(trimmed(first)) == width and is_names(first):
        return 0  # although its first cell may be empty, as over pandas' index
    return max(range(last), key=rank)


def _is_data(cells: Sequence[str], width: int) -> bool:
    return len(cells) == width and sum(map(is_value, cells[:300])) > min(width, 300) / 2
