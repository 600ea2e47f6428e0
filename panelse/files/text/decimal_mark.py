"""The decimal mark that the first rows of a table prove, for the columns that prove none."""

import re
from collections.abc import Iterable, Sequence

from panelse.files.values.patterns import decimal_marks, is_missing

_CELLS = 2_000
_MAY_BE_A_LIST = re.compile(r"[0-9]{2},[0-9]{2}|[0-9]{4,},[0-9]{4,}")  # of codes: 2834,2836
_SURELY_AN_AMOUNT = re.compile(r"^\s*(?:[-−(]|0?\.)|[%$€£,]")


def mark_of_rows(rows: Sequence[Sequence[str]], points_may_group: bool) -> str | None:
    """The mark, if the columns prove just one.

    Codes such as NACE's 64.19 have a point in any country. So where the country is open, it takes
    a value that no code resembles: a signed one, or one below 1.
    """
    rows = [row[:_CELLS] for row in rows[: 1 + _CELLS // len(rows[0])]] if rows and rows[0] else []
    cells = [
        cell for column in zip(*rows, strict=True) if not _holds_lists(column) for cell in column
    ]
    mark = proven_mark(cells)
    if mark == "." and points_may_group:
        return proven_mark(filter(_SURELY_AN_AMOUNT.search, cells))
    return mark


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if these values prove just one."""
    proven = {min(marks) for marks in map(decimal_marks, cells) if len(marks) == 1}
    return proven.pop() if len(proven) == 1 else None


def _holds_lists(column: Sequence[str]) -> bool:
    """Whether its commas may part codes, since some make no number or all lie between equals."""
    with_comma = [cell.strip() for cell in column if "," in cell and not is_missing(cell)]
    if not all(map(decimal_marks, with_comma)):
        return True
    is_even = all(map(_MAY_BE_A_LIST.fullmatch, with_comma))
    has_single = any(cell.strip().isdigit() for cell in column)
    return bool(with_comma) and is_even and (has_single or len(with_comma[0]) > 5)
