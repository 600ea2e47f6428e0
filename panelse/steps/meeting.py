"""Brings columns to one type, so that keys meet and parts stack as a person means them."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from panelse.common.messages import Note, quoted
from panelse.errors import DataError
from panelse.files.columns import Kind
from panelse.files.values.packed_dates import looks_packed
from panelse.steps.column import Column, is_exact

Named = tuple[str, Column]
_EXACT_IN_32_BITS = 2**24


def comparable(
    ours: Named, theirs: Named, is_ordered: bool, notes: list[Note]
) -> tuple[pl.Series, pl.Series]:
    """The two sides of a join's condition in one type. `is_ordered` says that it is no equality."""
    sides = [ours, theirs]
    columns = [column for _, column in sides]
    for name, column in sides:
        notes += _note_on_32_bits(name, column)
    if any(it.kind == Kind.DATE for it in columns) or (
        is_ordered and all(map(_is_packed, columns))
    ):
        first, second = _as_dates(sides, notes)
    elif all(it.is_text and (it.kind == Kind.TEXT or not is_ordered) for it in columns):
        first, second = (it.values for it in columns)
    else:
        first, second = _as_numbers(sides, notes)
    return first, second


def _is_packed(column: Column) -> bool:
    is_number = column.values.dtype.is_numeric() or column.is_digits
    glance = column.labels.drop_nulls().head(3)  # spares a look at millions of amounts
    return bool(is_number and looks_packed(glance) and looks_packed(column.labels))


def _note_on_32_bits(name: str, column: Column) -> list[Note]:
    if column.values.dtype != pl.Float32 or not (column.labels.abs() > _EXACT_IN_32_BITS).any():
        return []
    text = "is stored as 32-bit floats, which round ids and dates of more than 7 digits"
    return [Note(f"{name} {text}, so some rows may match wrongly. Export it in full.")]


def _as_dates(parts: Sequence[Named], notes: list[Note]) -> list[pl.Series]:
    dates = [column.dates(name) for name, column in parts]
    for (name, column), read in zip(parts, dates, strict=True):
        if not (column.values.dtype.is_temporal() or column.is_empty):
            row = int(read.is_not_null().arg_true()[0])
            example = Column(column.values[row : row + 1]).texts()[0]
            notes.append(Note(f"{name} was read as dates: {example} is {read[row]}."))
    has_times = any(it.dtype != pl.Date for it in dates)
    return [it.cast(pl.Datetime("us")) if has_times else it for it in dates]


def _as_numbers(parts: Sequence[Named], notes: list[Note]) -> list[pl.Series]:
    """As whole numbers if all are, since floats cannot tell long ids apart."""
    numbers = [_numbers(name, column, notes) for name, column in parts]
    if len({it.dtype for it in numbers}) == 1:
        return numbers
    if all(it.dtype.is_integer() and is_exact(it) for it in numbers):
        return [it.cast(pl.Int64) for it in numbers]
    floats = [it.cast(pl.Float64) for it in numbers]
    is_long = any(it.dtype.is_integer() and not is_exact(it) for it in numbers)
    if not (is_long and all((it == it.floor()).all() for it in floats)):
        return floats
    is_huge = any((it.abs() >= 2.0**63).any() for it in floats)
    return [it.cast(pl.Int128 if is_huge else pl.Int64, strict=False) for it in numbers]


def _numbers(name: str, column: Column, notes: list[Note]) -> pl.Series:
    if column.is_digits:
        whole = column.labels.cast(pl.Int128, strict=False)
        if len(written := column.labels.drop_nulls()):
            example = f"{quoted(written[0])} is {int(written[0])}"
            notes.append(Note(f"{name} was read as numbers, to meet the other side's: {example}."))
        return whole
    if column.is_text and column.kind == Kind.TEXT:
        example = column.labels.filter(~column.labels.str.contains("^[0-9]+$"))[0]
        raise DataError(
            f"{name} holds text such as {quoted(example)}, and the other side holds numbers. Write "
            "those as text of the right width, as in text(cusip, 9), or take number() of this."
        )
    if column.values.dtype.is_integer() or column.values.dtype.is_float():
        return column.labels
    return (
        column.values.cast(pl.Int8) if column.values.dtype == pl.Boolean else column.numbers(name)
    )


def stacked(name: str, parts: Sequence[Column | int], notes: list[Note]) -> Column:
    """One column of several. A number stands for so many missing values."""
    columns = [part for part in parts if isinstance(part, Column)]
    if faulty := next((it for it in columns if it.origin and it.origin.fault), None):
        return replace(faulty, values=pl.Series().extend_constant(None, sum(map(_length, parts))))
    filled = [it.settled(name) for it in columns if not it.is_empty] or columns[:1]
    values = iter(_of_one_type([(name, it) for it in filled], notes))
    pieces = [next(values) if isinstance(it, Column) and not it.is_empty else None for it in parts]
    dtype = next((it.dtype for it in pieces if it is not None), filled[0].values.dtype)
    whole = pl.concat(
        (
            pl.Series(dtype=dtype).extend_constant(None, _length(part)) if piece is None else piece
        ).alias("")
        for part, piece in zip(parts, pieces, strict=True)
    ).rechunk()
    if stray := next((it for it in filled if it.places is not None), None):
        # The lines of the parts would be mistaken for those of one file, so rows are counted.
        origin = stray.origin and stray.origin._replace(unit="stacked row")
        return Column(whole, origin, pl.int_range(1, len(whole) + 1, eager=True))
    return Column(whole, filled[0].origin)


def _length(part: Column | int) -> int:
    return len(part.values) if isinstance(part, Column) else part


def _of_one_type(parts: Sequence[Named], notes: list[Note]) -> list[pl.Series]:
    columns = [column for _, column in parts]
    if len({it.values.dtype for it in columns}) == 1:
        return [it.values for it in columns]
    texts = [it for it in columns if it.is_text]
    if any(it.values.dtype in (pl.Date, pl.Datetime) for it in columns):
        if not any(it.places is not None for it in columns):
            return _as_dates(parts, notes)
    elif all(it.is_digits for it in texts) and not (texts and _have_one_width(columns)):
        return _as_numbers(parts, notes)
    return [it.values if it.is_text else it.texts() for it in columns]


def _have_one_width(columns: Sequence[Column]) -> bool:
    """Whether the ids are all as long as each other, so that none has lost a leading zero."""
    return (
        pl.concat(it.texts().str.len_bytes().alias("") for it in columns).drop_nulls().n_unique()
        == 1
    )
