"""Tells a table's rows from what surrounds them: blank rows, comments, a footer, further tables."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from panelse.common.messages import Note, counted, quoted
from panelse.errors import DataError, UsageError
from panelse.files.table import Record, unsure_of
from panelse.files.text.header import Header, as_prose, is_blank, is_names, is_title, trimmed
from panelse.files.text.label_rows import starts_with_date
from panelse.files.text.totals import NAMES_A_TOTAL
from panelse.files.values.dates import looks_like_date
from panelse.files.values.patterns import is_missing, is_value
from panelse.options import Reading

_TITLE_LINES = 30  # above the header of a further table
_KEPT_COMMENTS = 1_000
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_TOTAL = re.compile(r"(?!SUM$)(?i:(grand )?(total|sum)s?:?)")  # SUM is a ticker
_STATISTICS = r"\b(?:min|max|minimum|maximum|median|std|stdev|count|high|low)\b"
# How notes begin. Source Capital, NOTE and *ST Songjiang are firms.
_NOTE = re.compile(
    r"^(\(\w{1,2}\) |\[\w{1,2}\] |\*+ |[†©]|(Sources|Notes|Footnotes)$|(Sources?|Notes?)[.:-])"
    r"|(?i:^(copyright|data from|last updated?|downloaded|exported|retrieved) )|:$|https?:"
)


def is_remark(cells: Sequence[str], width: int, above: Sequence[str] = ("",)) -> bool:
    """Whether a record looks like a source line or footnote, compared with the row above it."""
    first = cells[0].strip()
    if not re.search(r"[^\W\d_]", first) or is_missing(first):
        return False
    if _is_undated(first, above[0]):
        return True
    if _TOTAL.fullmatch(first):
        return len(cells) < 2 or not cells[1].strip()  # there is a firm called Total
    if len(cells) == width and all(cell.strip() for cell in cells):
        return False
    prose = first.endswith(":") or (": " in first and len(cells) != width)
    return prose or not any(map(is_value, cells[1:]))


def _is_undated(first: str, above: str) -> bool:
    """Whether a word stands where the row above has its date."""
    return looks_like_date(above.strip()) and not starts_with_date(first)


def _continues(cells: Sequence[str], above: Sequence[str]) -> bool:
    """Whether a record has further words only where the row above has no number, as in a list."""
    if len(cells) != len(above) or _NOTE.search(cells[0].strip()) or is_value(above[0]):
        return False
    over = [it for cell, it in zip(cells[1:], above[1:], strict=True) if cell.strip()]
    return bool(over) and not any(map(is_value, over)) and not _is_undated(cells[0], above[0])


def _has_number(cells: Sequence[str]) -> bool:
    """A plain one, after the first cell. It is many times quicker than `is_value`."""
    return cells[1].isdigit() or any(map(_PLAIN_NUMBER.fullmatch, cells[1:]))


def _is_comment(cells: Sequence[str], width: int) -> bool:
    spaced = re.match(r"#+(\s|$)", cells[0]) is not None and len(cells) != width
    return spaced or (cells[0].startswith("#") and is_remark(cells, width))


class Body:
    """The data rows of one table and, once they have been read, the lines that were skipped."""

    def __init__(self, header: Header, label: str, reading: Reading) -> None:
        self.header, self.label, self.reading = header, label, reading
        self.guesses: list[str] = []
        self.prose: list[str] = []  # comments and the footer
        self.next_table: Header | None = None

    def rows(self, records: Iterable[Record]) -> Iterator[Record]:
        """The rows of data. One with too few or too many fields stops the run."""
        width, start = len(self.header.names), self.header.last_line
        remarks: list[Record] = []  # data after all, if more data follow
        comments, last_row, above = 0, start, [""]
        for record in self._with_missing_rows(records) if width == 1 else records:
            line, cells = record
            if line <= start:
                continue
            # The common case, kept short.
            is_plain = len(cells) == width and cells[1 % width] and cells[0][:1].isalnum()
            if (
                is_plain
                and not remarks
                and cells[0][0].isdigit() == above[0][:1].isdigit()
                and (cells[-1] or (cells[0][-1] != ":" and _has_number(cells)))
            ):
                last_row, above = line, cells
                yield record
            elif width == 1 and cells == [""] and not remarks:
                last_row = line
                yield record
            elif is_blank(cells):
                continue
            elif line in self.reading.kept_lines:
                yield from map(self._checked, [*remarks, record])
                last_row, above, remarks = line, cells, []
            elif _is_comment(cells, width):
                comments += 1
                self.prose += [as_prose(cells)] if comments <= _KEPT_COMMENTS else []
            elif not remarks and line == last_row + 1 and _continues(cells, above):
                last_row, above = line, cells
                yield record
            elif is_remark(cells, width, above) or (
                0 < len(remarks) < _TITLE_LINES and is_names(cells)
            ):
                remarks.append(record)
            elif self._starts_a_table(remarks, cells, last_row):
                titles = tuple(as_prose(cells) for _, cells in remarks[:-1])
                line, names = remarks[-1]
                self.next_table, remarks = Header(names, line, line, titles), []
                break
            else:
                yield from map(self._checked, [*remarks, record])
                last_row, above, remarks = line, cells, []
        count = self._count_data(remarks, (last_row, above))
        yield from map(self._checked, remarks[:count])
        remarks = remarks[count:]
        if comments:
            self.guesses.append(f"{counted(comments, 'comment line')} skipped")
        if remarks:
            first, last = remarks[0][0], remarks[-1][0]
            lines = f"line {first}" if first == last else f"lines {first} to {last}"
            self.guesses.append(f"{lines} skipped as a footer")
            self.prose += [as_prose(cells) for _, cells in remarks]

    def _with_missing_rows(self, records: Iterable[Record]) -> Iterator[Record]:
        """In a table of one column, an empty line before the last value is a missing one."""
        empty: list[Record] = []
        for line, cells in records:
            if cells:
                yield from [*empty, (line, cells)]
                empty = []
            elif line not in self.reading.skipped_lines:
                empty.append((line, [""]))

    def _count_data(self, remarks: Sequence[Record], last_row: Record) -> int:
        """How many of the trailing remarks are rows of data after all."""
        width = len(self.header.names)
        names = [i for i, (_, it) in enumerate(remarks) if not is_remark(it, width, last_row[1])]
        rows = [last_row, *remarks]
        footers = (
            count
            for count in range(names[-1] + 1 if names else 0, len(remarks))
            if self._starts_the_footer(rows[count + 1], rows[count])
        )
        return next(footers, len(remarks))

    def _starts_the_footer(self, remark: Record, last_row: Record) -> bool:
        """Whether a trailing remark is certainly not a row of data.

        A name with empty cells is not enough: that is also how a firm without values looks.
        """
        (line, cells), (last_line, above), width = remark, last_row, len(self.header.names)
        first = cells[0].strip()
        is_prose = ": " in first or sum(map(str.islower, first.split())) > 3
        # In a list without numbers, a long name reads like prose too.
        is_listed = len(cells) == width and not any(map(is_value, above)) and first[-1] != "."
        if _NOTE.search(first) or (is_prose and not (is_listed or _continues(cells, above))):
            return True
        if _is_undated(first, above[0]):
            if any(map(is_value, cells)) and not re.search(f"{NAMES_A_TOTAL}|{_STATISTICS}", first):
                raise unsure_of(
                    self.label, [line], "it has numbers but no date, so it may be a summary"
                )
            return True
        if is_value(above[0]) and (" " in first or not re.search("[0-9]", first)):
            return True  # words, in a column of numbers
        if self.reading.skipped_lines.next_outside(last_line + 1) < line:
            return True  # a blank line sets it apart
        if len(cells) != width:
            return re.search(r"\b[a-z]{2}|[(.]", first) is not None and " " in first
        if _TOTAL.fullmatch(first) and any(map(is_value, cells)):
            raise unsure_of(self.label, [line], "it may be a total and not data")
        return False

    def _checked(self, record: Record) -> Record:
        if len(record[1]) != len(self.header.names):
            raise ragged(self.label, record[0], len(record[1]), len(self.header.names))
        return record

    def _starts_a_table(
        self, remarks: Sequence[Record], below: Sequence[str], last_row: int
    ) -> bool:
        """Whether the remarks are a title and then a header, with data below."""
        if len(remarks) < 2 or last_row == self.header.last_line:
            return False
        *titles, (_, names) = remarks
        if not (is_names(names) and len(names) == len(below) and any(map(is_value, below))):
            return False
        # Rows of data can look so too: a firm's name alone, and then one with words for numbers.
        set_apart = titles[0][0] > last_row + 1 or len(titles[0][1]) != len(self.header.names)
        known = not names[0].strip() or trimmed(names) == trimmed(self.header.names)
        return (set_apart and any(is_title(cells) for _, cells in titles)) or known


def nth_header(
    records: Callable[[], Iterable[Record]],
    first: Header,
    label: str,
    number: str,
    reading: Reading,
) -> Header:
    """The header of the table that --sheet picks, in a file that holds several."""
    if not re.fullmatch(r"[1-9][0-9]{0,5}", number):
        raise UsageError(f"For {label}, --sheet takes a table's number, not {quoted(number)}.")
    header = first
    for count in range(1, int(number)):
        body = Body(header, label, reading)
        for _ in body.rows(records()):
            pass
        if body.next_table is None:
            raise DataError(
                f"{label} holds {counted(count, 'table')}, so --sheet takes up to {count}."
            )
        header = body.next_table
    return header


def several_tables(label: str, way: str = "--sheet N picks another") -> Note:
    return Note(f"{label} holds several tables, and the first was read. {way}.")


def ragged(label: str, line: int, found: int, width: int) -> DataError:
    advice = (
        "The file may be cut short."
        if found < width
        else "Put quotes around values that hold the separator."
    )
    return DataError(
        f"{label}, line {line}: {counted(found, 'field')} where the header has {width}. {advice} "
        "If the fields are split at the wrong mark, pass --separator. If the line is not data, "
        f"pass --skip-lines {line}"
    )
