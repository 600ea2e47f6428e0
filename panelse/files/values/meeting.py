"""The one table that says how two kinds of value meet: in comparisons, look-ups and joins.

It has no fallback. A pair that it lacks is an error that names both sides.
"""

from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from panelse.common.messages import Note, listed, quoted
from panelse.errors import DataError
from panelse.files.values.clocks import read_clocks
from panelse.files.values.identifiers import texts_of
from panelse.files.values.kinds import Sort
from panelse.files.values.moments import as_moments, clock_of
from panelse.files.values.numbers import is_text, spelled_numbers
from panelse.files.values.sides import Convert, Side, looked_up
from panelse.options.missing import na_flag

_EQUALITIES = ("==", "!=")
_SWAPPED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


class Pair(NamedTuple):
    one: Side
    sign: str  # a comparison, or - between dates
    other: Side
    notes: list[Note]
    are_keys: bool = False

    @property
    def is_equality(self) -> bool:
        return self.sign in _EQUALITIES

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.one, self.other


Converters = tuple[Convert, Convert]
"""They bring the two sides to one type, in which the pair's sign can be applied as it stands."""


def meet(pair: Pair) -> Converters:
    one, other = (side.kind.sort for side in pair.sides)
    if one is None or other is None:
        return _nothing, _nothing
    if rule := _TABLE.get((one, other)):
        return rule(pair)
    if rule := _TABLE.get((other, one)):
        swapped = pair._replace(one=pair.other, sign=_SWAPPED.get(pair.sign, pair.sign))
        second, first = rule(swapped._replace(other=pair.one))
        return first, second
    raise refusal(pair)


def _nothing(values: pl.Expr) -> pl.Expr:
    """A side without any value meets nothing, whatever the other holds."""
    return pl.when(values.is_null() & values.is_not_null()).then(0.0)


def _numbers(pair: Pair) -> Converters:
    one, other = pair.sides
    packings = {side.kind.packing for side in pair.sides}
    is_alike = one.is_constant or other.is_constant  # 200503 is then in the column's own packing
    if None not in packings and len({len(it or "") if is_alike else it for it in packings}) > 1:
        return _dates(pair)
    if pair.is_equality and _meet_as_written(pair):
        return _texts(pair)
    numbers = [_as_numbers(side, pair) for side in pair.sides]
    first, second = (convert for convert, _ in numbers)
    if all(is_whole for _, is_whole in numbers):
        return first, second
    is_rounded = any(side.kind.is_32_bit for side in pair.sides)

    def as_floats(convert: Convert) -> Convert:
        def floats(values: pl.Expr) -> pl.Expr:
            number = convert(values).cast(pl.Float64)
            return at_32_bits(number) if is_rounded else number

        return floats

    return as_floats(first), as_floats(second)


def at_32_bits(number: pl.Expr) -> pl.Expr:
    """A fraction as a 32-bit float holds it. Whole numbers stay exact."""
    rounded = number.cast(pl.Float32).cast(pl.Float64)
    return pl.when(number == number.floor()).then(number).otherwise(rounded)


def _meet_as_written(pair: Pair) -> bool:
    """Whether their spelling can tell codes apart that are one number, as 10.1 and 10.10 are."""
    if not all(side.kind.is_written and side.kind.sort is Sort.NUMBER for side in pair.sides):
        return False
    if constant := next((side for side in pair.sides if side.is_constant), None):
        column = pair.other if constant is pair.one else pair.one
        is_digits = constant.distinct().str.contains("^[0-9]+$").all()
        return not is_digits or column.has_twins or _has_words(column)
    if not pair.are_keys or any(side.has_twins for side in pair.sides):
        return pair.are_keys
    # 001004 and pandas' 1004.0 are no two spellings of one scheme of codes.
    are_texts = all(is_text(side.dtype) for side in pair.sides)
    return are_texts and len({side.has_points for side in pair.sides}) == 1


def _has_words(side: Side) -> bool:
    return bool(side.distinct().cast(pl.String).str.contains("^[^0-9]+$").any())


def _as_numbers(side: Side, pair: Pair) -> tuple[Convert, bool]:
    """The side's numbers, and whether they are whole and exact, which floats are not for ids."""
    if side.dtype.is_integer() or side.dtype == pl.Boolean or side.dtype == pl.Decimal(scale=0):
        wide = pl.Int128 if any(it.is_long for it in pair.sides) else pl.Int64
        return lambda values: values.cast(wide), True
    if not is_text(side.dtype):
        if side.dtype.is_float() and any(it.is_long for it in pair.sides):
            is_whole = bool((side.distinct() == side.distinct().floor()).all())
            if is_whole:
                return lambda values: values.cast(pl.Int128, strict=False), True
        return lambda values: values, False
    texts = side.distinct().cast(pl.String).str.strip_chars()
    if texts.str.contains("^[0-9]{1,38}$").all():
        _note_on_digits(side, texts, pair)
        wide = pl.Int128 if any(it.is_long for it in pair.sides) else pl.Int64
        return looked_up(side, texts.cast(wide)), True
    numbers = spelled_numbers(side.name, side.kind.decimal, texts, [])
    if len(strays := texts.filter(numbers.is_null())):
        raise DataError(
            f"The column {quoted(side.name)} holds {quoted(strays[0])}, which is not a number. If "
            f"that means missing, pass {na_flag([strays[0]])}"
        )
    return looked_up(side, numbers), False


def _note_on_digits(side: Side, texts: pl.Series, pair: Pair) -> None:
    """Where ids meet as numbers, which lets 001004 find 1004."""
    padded = texts.filter(texts.str.contains("^0[0-9]"))
    has_constant = any(it.is_constant and is_text(it.dtype) for it in pair.sides)
    if pair.is_equality and len(texts) and (pair.are_keys or (has_constant and len(padded))):
        example = (padded if len(padded) else texts)[0]
        text = f"to meet the other side's: {quoted(example)} is {int(example)}."
        name = quoted(example) if side.is_constant else side.name
        pair.notes.append(Note(f"{name} was read as numbers, {text}"))


def _number_and_text(pair: Pair) -> Converters:
    """A word in quotes is a value label, or a code that stands among the numbers."""
    numbers, text = pair.sides
    kind = numbers.kind
    if text.is_constant and kind.value_labels:
        return _labelled(pair)
    is_as_written = kind.is_written and not (numbers.is_constant and not is_text(numbers.dtype))
    if pair.is_equality and is_as_written and (kind.codes or not text.is_constant):
        return _texts(pair)
    if numbers.is_constant and is_text(numbers.dtype) and not pair.is_equality:
        return _texts(pair) if not text.distinct().str.contains("^[0-9]").any() else _refuse(pair)
    raise refusal(pair)


def _labelled(pair: Pair) -> Converters:
    numbers, words = pair.sides
    labels, wanted = numbers.kind.value_labels, words.distinct()
    if unknown := [word for word in wanted if word not in labels]:
        raise DataError(
            f"{numbers.name} has no value label {quoted(unknown[0])}. It has "
            f"{listed(map(quoted, labels), limit=12)}."
        )
    codes = pl.Series([labels[word] for word in wanted], dtype=pl.Float64)
    return lambda values: values.cast(pl.Float64), looked_up(words, codes)


def _truth_and_text(pair: Pair) -> Converters:
    """'true' in quotes is text beside other text."""
    is_key = pair.are_keys and pair.is_equality
    return _texts(pair) if pair.one.is_constant or is_key else _refuse(pair)


def _texts(pair: Pair) -> Converters:
    return pair.one.as_written, pair.other.as_written


def _dates(pair: Pair) -> Converters:
    undated = (side for side in pair.sides if side.kind.sort is Sort.NUMBER)
    if not all(side.kind.packing or side.kind.date_format for side in undated):
        raise refusal(pair)
    found = as_moments(*pair.sides, pair.sign, pair.notes, pair.are_keys)
    if found is None:  # periods of several lengths in one column can only be told apart as written
        return _texts(pair) if all(is_text(it.dtype) for it in pair.sides) else _refuse(pair)
    return found


def _date_and_text(pair: Pair) -> Converters:
    """Text that only looks like a date in places, such as MAR21 among tickers, or 2015-16."""
    dates, text = pair.sides
    if "%" in (text.kind.date_format or "") and not (pair.is_equality and dates.is_constant):
        return _dates(pair)
    is_span = text.distinct().cast(pl.String).str.contains("^[0-9]{4}[-/][0-9]{2}$").all()
    is_written = is_text(dates.dtype) or dates.kind.is_written
    if is_written and (pair.is_equality or is_span) and pair.sign != "-":
        return _texts(pair)
    raise refusal(pair)


def _clocks(pair: Pair) -> Converters:
    def times(side: Side) -> Convert:
        if side.kind.sort is Sort.INSTANT:
            return clock_of(side, pair.notes)
        return looked_up(side, read_clocks(side.distinct())) if is_text(side.dtype) else lambda v: v

    return times(pair.one), times(pair.other)


def _clock_and_text(pair: Pair) -> Converters:
    return _texts(pair) if pair.is_equality and is_text(pair.one.dtype) else _refuse(pair)


_TABLE: dict[tuple[Sort, Sort], Callable[[Pair], Converters]] = {
    (Sort.NUMBER, Sort.NUMBER): _numbers,
    (Sort.TRUTH, Sort.TRUTH): _numbers,
    (Sort.TRUTH, Sort.NUMBER): _numbers,
    (Sort.NUMBER, Sort.TEXT): _number_and_text,
    (Sort.TRUTH, Sort.TEXT): _truth_and_text,
    (Sort.TEXT, Sort.TEXT): _texts,
    (Sort.PERIOD, Sort.PERIOD): _dates,
    (Sort.PERIOD, Sort.NUMBER): _dates,
    (Sort.INSTANT, Sort.INSTANT): _dates,
    (Sort.INSTANT, Sort.PERIOD): _dates,
    (Sort.INSTANT, Sort.NUMBER): _dates,
    (Sort.PERIOD, Sort.TEXT): _date_and_text,
    (Sort.INSTANT, Sort.TEXT): _date_and_text,
    (Sort.CLOCK, Sort.CLOCK): _clocks,
    (Sort.CLOCK, Sort.INSTANT): _clocks,
    (Sort.CLOCK, Sort.TEXT): _clock_and_text,
}

_ADVICE = {
    frozenset([Sort.NUMBER, Sort.TEXT]): (
        "Write the numbers as text of the right width, as in text(cusip, 9), or take number() of "
        "the text."
    ),
    frozenset([Sort.NUMBER, Sort.PERIOD]): (
        "Take year() of the dates, or make dates of the numbers with date() or --date-format."
    ),
    frozenset([Sort.CLOCK, Sort.NUMBER]): "Write a time of day in quotes, as in '16:00'.",
    frozenset([Sort.PERIOD, Sort.TEXT]): (
        "If the text spells dates, give its spelling with --date-format. Otherwise take text() of "
        "the dates."
    ),
    frozenset([Sort.PERIOD]): "Bring both to one length first, as in period(date, 'quarter').",
}


def refusal(pair: Pair, advice: str = "") -> DataError:
    sorts = (side.kind.sort for side in pair.sides)
    key = frozenset(Sort.PERIOD if sort is Sort.INSTANT else sort or Sort.OTHER for sort in sorts)
    advice = advice or _ADVICE.get(key, "Make them alike first, with text(), number() or date().")
    if any(side.is_constant and side.kind.sort is Sort.TEXT for side in pair.sides):
        advice = "Compare it with such a value, and write missing(x) for a missing one."
    return DataError(f"{_holding(pair.one)}, and {_holding(pair.other)}. {advice}")


def _refuse(pair: Pair) -> Converters:
    raise refusal(pair)


def _holding(side: Side) -> str:
    values = texts_of(side.distinct().head(1_000))
    if values.is_empty():
        return f"{side.name} is a column of {side.kind.sort}"
    if side.kind.sort is Sort.TEXT:
        values = pl.concat([values.filter(~values.str.contains("^[0-9]+$")), values])
    example = quoted(values[0]) if side.kind.sort is Sort.TEXT or side.is_constant else values[0]
    if side.is_constant:
        return f"{example} is {_ONE.get(side.kind.sort or Sort.OTHER, side.kind.sort)}"
    return f"{side.name} holds {side.kind.sort} such as {example}"


_ONE = {
    Sort.NUMBER: "a number",
    Sort.PERIOD: "a date",
    Sort.CLOCK: "a time of day",
    Sort.INSTANT: "a date with a time",
}
