"""What a column holds. It is settled once, by all the values that were read, and then travels."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import field, replace
from enum import StrEnum

import polars as pl

from panelse.common.messages import Note
from panelse.common.records import record
from panelse.errors import DataError
from panelse.files.values import patterns
from panelse.files.values.clocks import is_clock
from panelse.files.values.dates import PACKED, looks_like_date, spells_time
from panelse.files.values.numbers import is_text
from panelse.files.values.packed_dates import digits_of, guess_packing, looks_packed, packing_note

YEARS = "yyyy"  # as a packing
OPEN_END = "99999999"

_WATCHED = 50  # distinct values, spread over those at hand
_MOST_CODES = 3  # distinct ones among dates, as E for a link that has not ended
_EXACT_UP_TO = 2**53
_YEAR = re.compile("(18|19|20|21)[0-9]{2}")
_YEAR_SPAN = re.compile(r"[0-9]{2}([0-9]{2})[-/]([0-9]{2})")


class Sort(StrEnum):
    """Each value is how a message calls it."""

    NUMBER = "numbers"
    TRUTH = "true or false"
    TEXT = "text"
    PERIOD = "dates"
    CLOCK = "times of day"
    INSTANT = "dates with times"
    OTHER = "values that cannot be compared"


@record
class Kind:
    sort: Sort | None  # None where there is no value
    is_32_bit: bool = False
    is_written: bool = False  # it comes from text, so its spelling is the user's own
    value_labels: Mapping[str, float] = field(default_factory=dict)
    codes: tuple[str, ...] = ()  # words that stand among its numbers, as CRSP's B and C do
    decimal: str | None = None  # the mark, where its file proves one
    decimals: int | None = None  # if its file prints every value with so many, as in 64.20
    date_format: str | None = None  # as it was given, or the packing that all its values showed
    packing: str | None = None  # such as yyyymm, of whole numbers that could all be dates
    date_notes: tuple[Note, ...] = ()  # on that, for when it serves as dates
    date_fault: str | None = None  # why its values leave the packing open

    @property
    def is_dated(self) -> bool:
        return self.sort in (Sort.PERIOD, Sort.INSTANT)

    def format_of_dates(self, notes: list[Note]) -> str | None:
        """The date format to read it by, now that it serves as dates."""
        if self.date_fault:
            raise DataError(self.date_fault)
        notes += [note for note in self.date_notes if note not in notes]
        return self.date_format


def sort_of(values: pl.Series) -> Sort | None:
    """By the stored type or, for text, by some of these values. None if all are missing."""
    dtype = values.dtype
    if dtype.is_numeric():
        return Sort.NUMBER
    if not is_text(dtype):
        typed = {pl.Boolean: Sort.TRUTH, pl.Date: Sort.PERIOD, pl.Time: Sort.CLOCK}
        return Sort.INSTANT if dtype == pl.Datetime else typed.get(type(dtype), Sort.OTHER)
    if not (cells := _some_cells(values)):
        return None
    if all(cell.lower() in ("true", "false") for cell in cells):
        return Sort.TRUTH
    if all(map(is_clock, cells)):
        return Sort.CLOCK
    dates = list(filter(looks_like_date, cells))
    if len(cells) - len(dates) < min(len(dates), _MOST_CODES + 1) and not _are_year_spans(dates):
        return Sort.INSTANT if any(map(spells_time, dates)) else Sort.PERIOD
    numbers = sum(bool(patterns.decimal_marks(c)) or c.lower() in ("true", "false") for c in cells)
    return Sort.NUMBER if 2 * numbers >= len(cells) and not patterns.are_codes(cells) else Sort.TEXT


def is_inconclusive(first_values: pl.Series) -> bool:
    """Whether they are so few words that they may be the codes of a column of dates or numbers."""
    return sort_of(first_values) is Sort.TEXT and len(_some_cells(first_values)) <= _MOST_CODES


def _some_cells(values: pl.Series) -> set[str]:
    texts = values.drop_nulls().unique(maintain_order=True)
    cells = texts.gather_every(1 + len(texts) // _WATCHED).cast(pl.String).str.strip_chars()
    return {cell for cell in cells if not patterns.is_missing(cell)}


def _are_year_spans(texts: Collection[str]) -> bool:
    """As the fiscal year 2015-16, which is no month. 2001-02 is one, and sorts as the span does."""
    spans = [_YEAR_SPAN.fullmatch(text) for text in texts]
    follows = (span and (int(span[1]) + 1) % 100 == int(span[2]) for span in spans)
    return all(follows) and any(span and not 1 <= int(span[2]) <= 12 for span in spans)


def settle(name: str, first: pl.Series, distinct: Callable[[], pl.Series], known: Kind) -> Kind:
    """A column's kind. Its `first` values show whether all the `distinct` ones are needed.

    `known` has what its file or its origin says of it, such as its value labels.
    """
    dtype, first = first.dtype, first.drop_nulls()
    kind = replace(
        known,
        sort=sort_of(first),
        is_32_bit=known.is_32_bit or dtype == pl.Float32,
        is_written=known.is_written or is_text(dtype),
    )
    if is_text(dtype) and (kind.sort is not Sort.TEXT or is_inconclusive(first)):
        first = distinct()
        kind = replace(kind, sort=sort_of(first) or (Sort.TEXT if len(first) else None))
    if kind.sort is Sort.INSTANT and _are_days(first) and _are_days(distinct()):
        return replace(kind, sort=Sort.PERIOD)
    if kind.sort is not Sort.NUMBER:
        return kind
    if is_text(dtype):
        words = first.cast(pl.String).str.strip_chars()
        kind = replace(kind, codes=tuple(words.filter(~words.str.contains(r"\d")).sort()[:20]))
    may_be_packed = kind.date_format != "number" and _may_be_packed(first)
    return _with_packing(name, distinct(), kind) if may_be_packed else kind


def _are_days(times: pl.Series) -> bool:
    """Whether all lie at midnight and have no zone, as pandas' dates do."""
    if isinstance(times.dtype, pl.Datetime):
        return not times.dtype.time_zone and bool((times == times.dt.truncate("1d")).all())
    return bool(times.cast(pl.String).str.contains(r"[T ]0?0:00(:00(\.0+)?)?$").all())


def _may_be_packed(values: pl.Series) -> bool:
    """Whether, but for a few codes, all are whole numbers of 4 to 8 digits that begin as years."""
    if values.dtype.is_float() and not (values == values.floor()).all():
        return False
    texts = values.unique(maintain_order=True).head(1_000).cast(pl.String).str.strip_chars()
    fits = texts.str.contains(r"^(18|19|20|21)[0-9]{2,6}(\.0*)?$")
    return bool((~fits).sum() <= _MOST_CODES)


def _with_packing(name: str, distinct: pl.Series, kind: Kind) -> Kind:
    if not _may_be_packed(distinct):
        return kind
    every = digits_of(distinct)
    texts = [text for text in every if _YEAR.match(text) and text.isdigit()]
    if not texts or len(every) - len(texts) > min(len(texts), _MOST_CODES):
        return kind
    given = PACKED.get(kind.date_format or "")
    if given and all(map(given.fullmatch, texts)):
        return replace(kind, packing=kind.date_format)
    if all(map(_YEAR.fullmatch, texts)):  # 1999 among 0, 5 and 17 is no year
        return replace(kind, packing=YEARS) if len(texts) == len(every) else kind
    try:
        guessed = guess_packing(texts, name)
    except DataError as error:
        return replace(kind, packing="yyyyqq", date_fault=str(error))
    if guessed:
        notes = (packing_note(name, guessed, texts),)
        return replace(kind, packing=guessed, date_format=guessed, date_notes=notes)
    packing = looks_packed(pl.Series(texts))
    is_months = packing == "yyyymm" and kind.date_format in (None, *PACKED)
    return replace(kind, packing=packing, date_format="yyyymm" if is_months else kind.date_format)


def is_exact(numbers: pl.Series) -> bool:
    """Whether floats can tell all these whole numbers apart."""
    ends = pl.Series([numbers.min(), numbers.max()], dtype=numbers.dtype).cast(pl.Float64)
    return bool((ends.abs() < _EXACT_UP_TO).all())


def by_label(pairs: Iterable[tuple[object, str]]) -> dict[str, float]:
    """From each number and its value label. A label of several numbers, or of text, is left out."""
    numbers = [
        (text.strip(), str(code)) for code, text in pairs if patterns.decimal_marks(str(code))
    ]
    counts = Counter(text for text, _ in numbers)
    return {text: float(code) for text, code in numbers if counts[text] == 1}
