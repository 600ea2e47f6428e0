"""Tells a table's rows from what surrounds them: blank rows, comments and lines at the foot."""

import re
from collections.abc import Iterable, Iterator, Sequence

from panelse.errors import DataError
from panelse.files.layout import Header, Record, is_blank
from panelse.files.marks import is_missing, is_value
from panelse.wording import counted

_FOOT_LINES = 30


def is_remark(cells: Sequence[str], width: int) -> bool:
    """Whether a record could be a source line or a total, were it to stand at the foot."""
    first = cells[0].strip()
    if re.fullmatch(r"(?i)(grand )?(total|sum)s?:?", first):
        return len(cells) < 2 or not cells[1].strip()  # there is a firm called Total
    if not re.search(r"[^\W\d_]", first) or is_missing(first):
        return False
    if len(cells) == width and all(cell.strip() for cell in cells):
        return False
    prose = first.endswith(":") or (": " in first and len(cells) != width)
    return prose or not any(map(is_value, cells[1:]))


def _is_comment(cells: Sequence[str], width: int) -> bool:
    spaced = re.match(r"#+(\s|$)", cells[0]) is not None and len(cells) != width
    return spaced or (cells[0].startswith("#") and is_remark(cells, width))


def data_records(
    records: Iterable[Record], header: Header, label: str, guesses: list[str]
) -> Iterator[Record]:
    """The rows of data. One with too few or too many fields stops the run."""
    width = len(header.names)
    remarks: list[Record] = []  # data after all, if more data follow
    comments = 0

    def checked(record: Record) -> Record:
        if len(record[1]) != width:
            raise ragged(label, record[0], len(record[1]), width)
        return record

    for record in records:
        line, cells = record
        full = len(cells) == width and cells[-1] and cells[1 % width] and cells[0][:1].isalnum()
        if full and not remarks:  # the common case, kept short
            if line > header.last_line:
                yield record
        elif line <= header.last_line or is_blank(cells):
            continue
        elif _is_comment(cells, width):
            comments += 1
        elif is_remark(cells, width) and len(remarks) < _FOOT_LINES:
            remarks.append(record)
        else:
            yield from map(checked, [*remarks, record])
            remarks.clear()
    if comments:
        guesses.append(f"{counted(comments, 'comment line')} skipped")
    if remarks:
        first, last = remarks[0][0], remarks[-1][0]
        lines = f"line {first}" if first == last else f"lines {first} to {last}"
        guesses.append(f"{lines} skipped as a footer")


def ragged(label: str, line: int, found: int, width: int) -> DataError:
    advice = (
        "The file may be cut short."
        if found < width
        else "Put quotes around values that hold the separator."
    )
    return DataError(
        f"{label}, line {line}: {counted(found, 'field')} where the header has {width}. "
        f"{advice} If the fields are split at the wrong mark, pass --separator."
    )
