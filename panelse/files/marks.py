"""The ways that files spell a missing value or a number, as patterns for Python and polars."""

import re
from collections.abc import Iterable
from functools import cache

MISSING_ID = (
    r"|\.{1,3}|\.[a-z_]|N/A|n/a|NaN|nan|null|<NA>|NaT|\\N"
    r"|#[^\d\s#][^a-z#]*[!?]|#N/?[ADBV]|#N/A [A-Za-z].*"
)
"""Missing in any column. The second line is spreadsheet errors: #DIV/0!, #WERT!, #N/A, #NV, and
Bloomberg's, such as #N/A Invalid Security."""

MISSING = rf"(?:{MISSING_ID}|(?i:na|n/a|n\.a\.|nan|null|none|[+-]?inf(?:inity)?|[+-]?∞|err:\d+))"
"""Missing among numbers and dates. Among text, NA and NULL are tickers, and None is a rating."""

_CURRENCY = "(?:US\\$|R\\$|[$€£¥₹₩₽₺₪¢])"
SIGNS = (
    f"^([(+-]?)\\s*{_CURRENCY}?\\s*([(+-]?)(?P<digits>.*?)"
    f"\\s*(%?)\\s*(\\)?)\\s*(%?){_CURRENCY}?\\s*(\\)?)$"
)
"""Takes a number apart: two places for a sign, the digits, and two each for % and a bracket."""

MINUS = "[−–‒﹣－]"
_PLAIN = re.compile(r"-?(?P<digits>[0-9.,]+)")  # the common case, many times quicker than SIGNS


@cache
def digits(decimal: str) -> str:
    """Unsigned digits with this decimal mark. Thousands marks must stand where they belong."""
    mark, other = re.escape(decimal), "," if decimal == "." else r"\."
    grouped = "|".join(
        rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+" for group in (other, "[ \u00a0\u202f\u2009'’]")
    )
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if decimal == "." else ""
    whole = f"(?:[0-9]+|{grouped}{lakhs})"
    return f"^(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+-]?[0-9]+)?$"


def codes_in_prose(lines: Iterable[str]) -> list[str]:
    """The numbers that a file's own notes give for missing values, such as -99.99 or -999."""
    codes = []
    for sentence in re.split(r"\.(?:\s|$)", " ".join(lines)):
        says_so = re.search(r"missing|not available|unavailable", sentence, re.IGNORECASE)
        code = r"-[0-9]+(?:\.[0-9]+)?|9{3,}(?:\.9+)?|99\.9+" if says_so else r"-9{2,}(?:\.9+)?"
        codes += re.findall(rf"(?<![\w.-])(?:{code})(?![\w%-]|\.[0-9])", sentence)
    return list(dict.fromkeys(codes))


def is_missing(cell: str) -> bool:
    return re.fullmatch(MISSING, cell.strip()) is not None


def decimal_marks(cell: str) -> set[str]:
    """The decimal marks under which a cell is a number: both for 1,234, and none for text."""
    cell = cell.strip()
    if len(cell) >= 40:
        return set()
    parts = _PLAIN.fullmatch(cell) or re.match(SIGNS, re.sub(MINUS, "-", cell))
    return {mark for mark in ".," if parts and re.match(digits(mark), parts["digits"])}


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date: data, that is, and not a name or a remark."""
    return bool(decimal_marks(cell) or re.fullmatch(r"\s*\d[-\d/.:TQm ]*\d\s*", cell[:40]))
