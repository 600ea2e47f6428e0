"""Guesses how a text file is cut into cells. It yields a `Layout`, which readers follow."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from typing import Literal

from panelse.common.records import record
from panelse.files.table import Record
from panelse.files.text.decimal_mark import mark_of_rows
from panelse.files.text.header import (
    Header,
    guess_header,
    names_years,
    table_rows,
    unnamed_header,
    usual_width,
    wordiness,
)
from panelse.files.values.dates import looks_like_date
from panelse.files.values.patterns import decimal_marks, is_value, is_word
from panelse.options import Reading

ALIGNED = "  "  # as a separator: two spaces or more, so that a name may hold one

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas", " ": "spaces"}
_SEPARATORS[ALIGNED] = "aligned spaces"
OPEN_SEPARATORS = (";", "\t")  # with which a point may as well group thousands
_HEAD_RECORDS = 200
HEAD_LINES = 2 * _HEAD_RECORDS


@record
class Layout:
    separator: str
    header: Header
    has_quotes: bool  # that enclose values
    decimal: str | None  # the mark that the first rows prove, if they prove just one

    def guesses(self, reading: Reading) -> list[str]:
        found = []
        if not reading.separator and self.separator != ",":
            found.append(f"{_SEPARATORS.get(self.separator, self.separator)} between fields")
        return found + self.header.guesses(reading)


def guess_layout(lines: list[str], label: str, reading: Reading) -> Layout:
    """Describe a file from its `HEAD_LINES` after the `first_line`."""
    given, has_quotes = reading.separator, reading.quotes != "text"
    lines = ["\n" if n in reading.skipped_lines else line for n, line in enumerate(lines, start=1)]
    start = first_line(reading)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\1*\s*', lines[0])):  # as Excel writes
        lines = ["#\n", *lines[1:]]
        given = given or (declared[1] if declared[1] != '"' else None)
    if given is None:
        candidates = list(_SEPARATORS)
    else:
        candidates = [given, ALIGNED] if given == " " else [given]
    readings = {mark: _first_records(lines, start, mark, has_quotes) for mark in candidates}
    separator = max(readings, key=lambda mark: _merit(readings[mark], mark))
    records = readings[separator]
    above = [(n, [line.strip()]) for n, line in enumerate(lines[: start - 1], start=1)]
    quoted = all(line[0] == '"' for line in lines[1:] if line.strip())
    row_names = separator != "," or quoted or _no_split_values(records)
    header = guess_header(above + records, label, reading, row_names)
    width = usual_width(records)
    data = [cells for line, cells in records if line > header.last_line and len(cells) == width]
    return Layout(separator, header, has_quotes, mark_of_rows(data, separator in OPEN_SEPARATORS))


def first_line(reading: Reading) -> int:
    """Where the flags say that the table starts at the earliest."""
    return reading.skipped_lines.next_outside(max(reading.header_line, 1))


def split_records(
    lines: Iterable[str], separator: str, has_quotes: bool, strict: bool = False
) -> Iterator[Record]:
    if separator == ALIGNED:
        yield from enumerate((re.split(r"\s{2,}", line.strip()) for line in lines), start=1)
        return
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    elif has_quotes:  # the csv module allows spaces before a quoted value, but not after it
        padded = re.compile(rf'("(?:[^"]|"")*")(?: +(?={re.escape(separator)}|\s*$))?')
        lines = (padded.sub(r"\1", line) if '" ' in line else line for line in lines)
    quoting: Literal[0, 3] = csv.QUOTE_MINIMAL if has_quotes else csv.QUOTE_NONE
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))
    reader = csv.reader(
        lines, delimiter=separator, skipinitialspace=True, strict=strict, quoting=quoting
    )
    for cells in reader:
        yield reader.line_num, cells


def _no_split_values(records: Sequence[Record]) -> bool:
    """Whether a field too many in each row cannot come from a comma within some value.

    That could be a name's, as in Smith, J., a decimal comma, or a thousands mark.
    """
    width = usual_width(records)
    rows = [cells for _, cells in records if len(cells) == width]

    def may_be_split(cells: Sequence[str]) -> bool:
        thousands = (
            re.fullmatch(r"\D?[0-9]{1,3},[0-9]{3}(\.[0-9]*)?", f"{left},{right}")
            for left, right in pairwise(cells[1:])
        )
        return any(thousands) or not (is_value(cells[0]) or is_value(cells[1 % width]))

    points = any("." in cell and is_value(cell) for cells in rows for cell in cells[:50])
    return points and not all(map(may_be_split, rows))


def _first_records(lines: list[str], start: int, separator: str, has_quotes: bool) -> list[Record]:
    try:
        records = islice(split_records(lines[start - 1 :], separator, has_quotes), _HEAD_RECORDS)
        return [(line + start - 1, cells) for line, cells in records]
    except csv.Error:
        return []


def _merit(records: list[Record], separator: str) -> tuple[float, ...]:
    """Scores a separator. A good one cuts the header and most rows into equally many values."""
    rows = table_rows(records)
    if unnamed_header(records) is not None:
        return (2,)
    width = usual_width(records)
    if width <= 1:
        return 0, False, 0, separator == ","
    even = [cells for cells in rows if len(cells) == width]
    headed = any(
        len(cells) in (width, width - 1) and _may_be_names(cells, width) for cells in rows[:50]
    )
    values = any(is_value(cell) for cells in even[-5:] for cell in cells[:50])
    if separator.isspace() and separator != "\t" and _is_one_column(rows, even):
        return (-1,)
    return 1, headed and values, round(len(even) / len(rows), 1), values, headed


def _may_be_names(cells: Sequence[str], width: int) -> bool:
    are_dates = len(cells) > 2 and is_word(cells[0]) and all(map(looks_like_date, cells[-2:]))
    return wordiness(cells) > width / 2 or names_years(cells) or are_dates


def _is_one_column(rows: Sequence[Sequence[str]], even: Sequence[Sequence[str]]) -> bool:
    """Whether rows that spaces would cut are one name over values such as Alder Inc or S&P 500."""
    last = even[-5:]
    columns = [it for it in zip(*last, strict=True) if all(map(decimal_marks, it))]
    is_named = bool(columns) and wordiness(even[0]) == len(even[0])
    is_numbered = all(decimal_marks(cells[0]) for cells in last)  # as R's row names are
    has_amounts = len(columns) > 1 or any(not it.isdigit() for cells in columns for it in cells)
    return len(rows[0]) == 1 and not (is_named or is_numbered or has_amounts)
