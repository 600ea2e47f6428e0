"""The ways that files spell a missing value or a number, as patterns for Python and polars."""

import re
from collections.abc import Collection, Sequence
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
FULL_WIDTH = {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.,+-()%$/:"} | {"￥": "¥"}
"""The digits and signs of East Asian keyboards, and ours for each."""
_NARROW = str.maketrans(FULL_WIDTH)

_CODE = r"(?<![\w.-])-?[0-9]+(?:\.[0-9]+)?(?![\w%-]|\.[0-9])"
_CODES = rf"({_CODE}(?:['\"]?(?:,|, or|, and| or| and|/) *['\"]?{_CODE})*)"
_ABSENT = (
    r"(?:missing|unavailable|unknown|withheld|suppressed|confidential|refused|undisclosed|n/a|n\.a"
    r"|no (?:data|value|answer|response|information|observation)|don.t know"
    r"|not (?:available|reported|applicable|disclosed|known|collected|stated|observed|asked))"
)
_MEANS = r"=|:|means?|denotes?|indicates?|marks?|represents?|signif(?:y|ies)|(?:stands? )?for|if|is"
_CODE_THEN_MEANING = rf"{_CODES}['\"]?\s*(?:{_MEANS})\s*(?:[a-z]+ ){{0,3}}?{_ABSENT}"
_LINKS = r"[=:(]|\b(?:as|by|is|are|with|coded?|codes|values?|set to|missing)\b"
_MEANING_THEN_CODE = rf"(?={_ABSENT})[^.;]{{0,60}}?(?:{_LINKS})\s*['\"]?{_CODES}"
_ODD = r"-|9{2}"  # how a number begins that is hardly anything but a code
# A word before a number says what it counts, as in "day 5 is missing", unless it is one of these.
_COUNTED = (
    r"\b(?!(?:codes?|coded|values?|of|a|an|the|and|or|where|that|while|note|marks?) )[a-z]+ $"
)
# It may be marked as provisional, as in 2024Q4 (p).
_LIKE_A_DATE = re.compile(r"\s*(?:\d[-\d/.:TQm ]*\d|\d+[-/QMm][-\d/]+ ?(?:\([a-z]{1,4}\)|\*+))\s*")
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


def codes_in_prose(lines: Sequence[str]) -> list[str]:
    """The values that a file's own notes give for missing ones, such as -99.99, -9 or (1).

    A number counts only where the sentence ties it to a word for missing, or if it is all nines.
    """
    codes = [
        mark[1] for line in lines if (mark := re.match(r"\s*(\([0-9]{1,2}\)):?,? *[^\W\d]", line))
    ]
    for sentence in re.split(r"[.;](?:\s|$)", " ".join(lines)):
        sentence = re.sub(MINUS, "-", sentence)
        for found in re.finditer(_CODE_THEN_MEANING, sentence, re.IGNORECASE):
            is_counted = re.search(_COUNTED, sentence[: found.start()], re.IGNORECASE)
            is_plain = "=" in found[0] or not is_counted
            codes += [it for it in re.findall(_CODE, found[1]) if is_plain or re.match(_ODD, it)]
        for found in re.finditer(_MEANING_THEN_CODE, sentence, re.IGNORECASE):
            codes += [it for it in re.findall(_CODE, found[1]) if re.match(_ODD, it)]
        ranges = r"-?[0-9]+\s+(?:to|through)\s+[-+]?[0-9]+|[\[(]-?[0-9]+, ?[-+]?[0-9]+[\])]"
        found_codes = re.findall(_CODE, re.sub(ranges, "", sentence))
        codes += [code for code in found_codes if re.fullmatch(r"-9{2,}(?:\.9+)?", code)]
    return list(dict.fromkeys(codes))


def is_missing(cell: str) -> bool:
    return re.fullmatch(MISSING, cell.strip()) is not None


def narrow(text: str) -> str:
    return text if text.isascii() else text.translate(_NARROW)


def decimal_marks(cell: str) -> set[str]:
    """The decimal marks under which a cell is a number: both for 1,234, and none for text."""
    cell = narrow(cell.strip())
    if len(cell) >= 40:
        return set()
    parts = _PLAIN.fullmatch(cell) or re.match(SIGNS, re.sub(MINUS, "-", cell))
    return {mark for mark in ".," if parts and re.match(digits(mark), parts["digits"])}


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date: data, that is, and not a name or a remark."""
    return bool(decimal_marks(cell) or _LIKE_A_DATE.fullmatch(cell[:40]))


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def are_codes(cells: Collection[str]) -> bool:
    """Whether texts are ids such as CUSIPs: digits and capitals, and some with both."""
    is_mixed = any(re.search("[0-9][A-DF-Z]|[A-DF-Z][0-9]", cell) for cell in cells)
    return is_mixed and all(re.fullmatch("[0-9A-Z*@#]+", cell) for cell in cells)
