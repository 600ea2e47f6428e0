"""The rows between a header and the data: units, labels, codes, or the columns' numbers."""

import re
from collections.abc import Collection, Sequence
from string import ascii_uppercase

from panelse.files.table import Record, unsure_of
from panelse.files.values.dates import looks_like_date
from panelse.files.values.patterns import decimal_marks, is_missing, is_value, is_word
from panelse.options import Reading

_MOST = 15
_KEYS = re.compile(r"(?i)(code|currency|curr|units?|ticker|symbol|mnemonic|multiplier|ric|isin):?")
_MARK = re.compile(r"\s*(?:\([^()]*\)|\[[^\[\]]*\]|[*†¹²³]+|(?<=[0-9]) ?[^\W\d]+\.?)$")

Rows = Sequence[Sequence[str]]


def count_descriptions(below: Sequence[Record], label: str, reading: Reading) -> int:
    """How many rows below the header hold units, labels or codes, and not data."""
    most = min(_MOST, len(below) // 2)
    data = [cells for _, cells in below[most : most + 50]]
    codes = {code for codes in reading.missing_codes.values() for code in codes}
    codes |= {
        *ascii_uppercase,
        *(cell.strip() for _, cells in below[most:] for cell in cells[:300]),
    }
    for count, (line, cells) in enumerate(below[:most]):
        if line in reading.kept_lines:
            return count
        if _is_named(cells, data) and _has_fractions(cells) and re.search("[0-9]", cells[0]):
            raise unsure_of(
                label, [line], "it has numbers, but its date is not spelled as the others are"
            )
        if _is_units(cells, data, codes) or _is_named(cells, data) or _numbers_columns(cells, data):
            continue
        if _may_be_codes(cells, data):
            raise unsure_of(label, [line], "it may number or code the columns, and not be data")
        return count
    return most


def holds_values(rows: Rows, column: int) -> bool:
    """Whether a column has numbers or dates, and nothing else but missing values."""
    cells = [row[column] for row in rows if not is_missing(row[column])]
    return bool(cells) and all(is_value(cell) or looks_like_date(cell.strip()) for cell in cells)


def holds_dates(rows: Rows, column: int) -> bool:
    return all(looks_like_date(row[column].strip()) for row in rows)


def starts_with_date(cell: str) -> bool:
    """Whether it is a date, perhaps marked as provisional or revised: 2024Q4 (p), Dec 2024*."""
    return looks_like_date(cell) or looks_like_date(_MARK.sub("", cell))


def _is_units(cells: Sequence[str], data: Rows, codes: Collection[str]) -> bool:
    """No value at all, and a word over a column of numbers.

    `codes` are the words that may mark a missing value instead: those of --na, letters such as
    CRSP's B and C, and any that come again further down.
    """
    return not any(map(is_value, cells)) and any(
        is_word(cell) and cell.strip() not in codes and holds_values(data[:20], column)
        for column, cell in enumerate(cells[:300])
        if not looks_like_date(cell.strip())
    )


def _is_named(cells: Sequence[str], data: Rows) -> bool:
    """A word stands where the other rows have their dates, as Datastream's Code does."""
    first = cells[0].strip()
    if not is_word(first) or starts_with_date(first):
        return False
    return holds_dates(data, 0) or bool(_KEYS.fullmatch(first) and holds_values(data, 0))


def _has_fractions(cells: Sequence[str]) -> bool:
    """Whether a row holds amounts, which no row of codes or units does."""
    return any(decimal_marks(cell) and re.search(r"[.,]\d*[1-9]", cell) for cell in cells[1:300])


def _numbers_columns(cells: Sequence[str], data: Rows) -> bool:
    """(1), (2), (3) or 1, 2, 3, where a column of text or the brackets show that it is no data."""
    if not (numbered := _numbered(cells)):
        return False
    is_over_text = any(
        all(is_word(row[i]) or holds_dates([row], i) for row in data) for i in numbered
    )
    has_brackets = not any(cells[i].strip().isdigit() for i in numbered)
    return is_over_text or (has_brackets and not any("(" in "".join(row) for row in data))


def _numbered(cells: Sequence[str]) -> list[int]:
    """The columns in which a row counts up from 1, after any letters or empty cells."""
    bare = [cell.strip().strip("()[]") for cell in cells]
    first = next((i for i, cell in enumerate(bare) if len(cell) > 1 or cell.isdigit()), len(bare))
    counts = bare[first:] == [str(number + 1) for number in range(len(bare) - first)]
    return list(range(first, len(bare))) if counts and len(bare) - first > 1 else []


def _may_be_codes(cells: Sequence[str], data: Rows) -> bool:
    """Whole numbers over columns of fractions, in a row that counts up or has no entity or date."""
    first = cells[0].strip()
    is_odd = _numbered(cells) or _KEYS.fullmatch(first) or (not first and holds_dates(data, 0))
    if not is_odd or first.isupper() or len(data) < 5:  # CODE may be a ticker
        return False
    fractional = [
        column
        for column in range(min(len(cells), 300))
        if sum(bool(re.search(r"[.,]\d*[1-9]", row[column])) for row in data) > 0.7 * len(data)
    ]
    return len(fractional) > 1 and all(cells[i].strip("() ").isdigit() for i in fractional)
