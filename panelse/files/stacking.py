"""Stacks the parts of a column, which meet by the same table as the two sides of a join."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Literal

import polars as pl

from panelse.common.messages import Note, listed, quoted
from panelse.errors import DataError
from panelse.files.column import Column, Origin, kind_of
from panelse.files.table import positions_named
from panelse.files.values.identifiers import one_label_each, texts_of
from panelse.files.values.kinds import Kind, Sort, is_exact
from panelse.files.values.meeting import Pair, at_32_bits, meet, refusal
from panelse.files.values.sides import Side
from panelse.files.values.spans import read_spans

_EXACT_IN_32_BITS = 2**24


def aligned(parts: Sequence[Collection[str]]) -> dict[str, dict[int, str]]:
    """For each column of the whole, its own name in each part that has it."""
    whole: dict[str, dict[int, str]] = {}
    for number, names in enumerate(parts):
        unmatched = [name for name in whole if name not in names]
        for name in names:
            found = (
                [] if name in whole else [unmatched[i] for i in positions_named(name, unmatched)]
            )
            if len(found) > 1:
                raise DataError(f"{quoted(name)} can mean {listed(map(quoted, found), last='or')}.")
            unmatched = [other for other in unmatched if other not in found]
            whole.setdefault(found[0] if found else name, {})[number] = name
    return whole


def notes_on_lacking(names: dict[str, dict[int, str]], labels: Sequence[str]) -> list[Note]:
    """`names` are the `aligned` ones, and `labels` say what each part is called."""
    lacking: dict[str, list[str]] = {}
    for number, label in enumerate(labels):
        if absent := [quoted(name) for name, own in names.items() if number not in own]:
            lacking.setdefault(listed(absent), []).append(label)
    each = lacking.items()
    return [
        Note(f"The rows from {listed(parts)} lack {it}, left missing there.") for it, parts in each
    ]


def stacked(name: str, parts: Sequence[Column | int], notes: list[Note]) -> Column:
    """One column of several. A number stands for so many missing values."""
    columns = [part for part in parts if isinstance(part, Column)]
    if faulty := next((it for it in columns if it.origin and it.origin.fault), None):
        nothing = pl.Series().extend_constant(None, sum(map(_length, parts)))
        return Column(nothing, faulty.origin)
    if any(it.kind.sort is Sort.TEXT for it in columns):
        parts = [_with_words(it) if isinstance(it, Column) else it for it in parts]
    is_filled = [isinstance(part, Column) and not part.is_empty for part in parts]
    filled = [it.without_strays(name) for it in parts if isinstance(it, Column) and not it.is_empty]
    if not filled:
        empty = columns[0].values.clear().extend_constant(None, sum(map(_length, parts)))
        return Column(empty, columns[0].origin)

    def joined(pieces: Sequence[pl.Series]) -> pl.Series:
        own, gap = iter(pieces), pl.Series(dtype=pieces[0].dtype)
        each = zip(parts, is_filled, strict=True)
        whole = (next(own) if has else gap.extend_constant(None, _length(it)) for it, has in each)
        return pl.concat(piece.alias("") for piece in whole).rechunk()

    whole, origin, places = joined(_of_one_type(name, filled, notes)), filled[0].origin, None
    written = None
    if whole.dtype == pl.String:
        whole, origin = _with_one_label_each(name, whole, filled)
    elif _all_keep_a_spelling(filled):
        written = joined([part.texts() for part in filled])
    if stray := next((it for it in filled if it.places is not None), None):
        # The lines of the parts would be mistaken for those of one file, so rows are counted.
        origin = stray.origin and stray.origin._replace(unit="stacked row")
        places = pl.int_range(1, len(whole) + 1, eager=True)
    return Column(whole, origin, places, written, settled_kind=_kind(name, whole, filled))


def _length(part: Column | int) -> int:
    return len(part.values) if isinstance(part, Column) else part


def _with_words(part: Column) -> Column:
    """Beside text, a part that is NA in every row holds a label, as it would in one file."""
    is_words = part.is_empty and part.written is not None
    return Column(part.written, part.origin) if is_words and part.written is not None else part


def _all_keep_a_spelling(parts: Sequence[Column]) -> bool:
    is_written = all(part.kind.is_written for part in parts)
    are_alike = all(it.written is None and it.kind == parts[0].kind for it in parts)
    return is_written and not are_alike and any(part.keeps_spelling for part in parts)


def _kind(name: str, whole: pl.Series, parts: Sequence[Column]) -> Kind:
    """That of the parts if they agree, so that rows which are gone still count."""
    first, kinds = parts[0].kind, [part.kind for part in parts]
    known = Kind(
        None,
        is_32_bit=any(kind.is_32_bit for kind in kinds),
        is_written=all(kind.is_written for kind in kinds),
        value_labels=first.value_labels
        if all(k.value_labels == first.value_labels for k in kinds)
        else {},
        decimal=first.decimal,
        date_format=None if first.packing else first.date_format,
    )
    if all(kind == first for kind in kinds) and whole.dtype == parts[0].values.dtype:
        return first
    found = kind_of(name, whole, known)
    return replace(found, sort=Sort.TRUTH) if {k.sort for k in kinds} == {Sort.TRUTH} else found


def _with_one_label_each(
    name: str, whole: pl.Series, parts: Sequence[Column]
) -> tuple[pl.Series, Origin | None]:
    """A date or a truth that the parts spell in two ways becomes one label, as in one file."""
    origin, notes = parts[0].origin, list[Note]()
    if len(parts) > 1:
        names = whole.unique().drop_nulls().str.strip_chars().unique().sort()
        respelled = one_label_each(names, name, parts[0].kind.date_format, notes)
        whole = whole.str.strip_chars().replace(respelled) if respelled else whole
    notes += [note for part in parts if part.origin for note in part.origin.notes]
    return whole, origin and origin._replace(notes=tuple(dict.fromkeys(notes)))


def _of_one_type(name: str, parts: Sequence[Column], notes: list[Note]) -> list[pl.Series]:
    sorts, typed = {it.kind.sort for it in parts}, [it for it in parts if not it.is_text]
    if len({part.values.dtype for part in parts}) == 1 and sorts != {Sort.NUMBER, Sort.TRUTH}:
        return [part.values for part in parts]
    has_strays = any(part.places is not None for part in parts)
    if any(part.kind.is_dated for part in typed) and not has_strays and Sort.TEXT not in sorts:
        return _as_dates(name, parts, notes)
    if sorts <= {Sort.NUMBER, Sort.TRUTH} and not has_strays and not _are_codes(parts):
        return _as_numbers(name, parts, notes)
    for part in typed:
        other = next((it for it in parts if it.kind.sort is not part.kind.sort), None)
        if other and not _may_be_text(part, parts):
            sides = [it.side(name, it.labels) for it in (part, other)]
            sides[1] = replace(sides[1], name="another part of it")
            raise refusal(Pair(sides[0], "==", sides[1], notes))
    return [part.values if part.is_text else part.texts() for part in parts]


def _are_codes(parts: Sequence[Column]) -> bool:
    """Whether parts that are numbers as text stay so, because no other part has lost a zero."""
    if not (texts := [it for it in parts if it.is_text and it.kind.sort is Sort.NUMBER]):
        return False
    if not all(part.is_digits for part in texts):
        return True
    widths = pl.concat(part.texts().str.len_bytes().alias("") for part in parts)
    return widths.drop_nulls().n_unique() == 1


def _may_be_text(part: Column, parts: Sequence[Column]) -> bool:
    """Whether a typed part can be written out beside text, with no id then spelled in two ways."""
    if part.kind.sort is not Sort.NUMBER:
        return part.kind.is_written or any(it.places is not None for it in parts)
    texts = [other.labels for other in parts if other.is_text]
    padded = pl.concat(
        it.filter(it.str.contains("^0[0-9]+$")).alias("") for it in texts or [pl.Series([""])]
    )
    is_shorter = len(padded) and (part.texts().str.len_bytes() < padded.str.len_bytes().max()).any()
    return bool(texts) and not is_shorter


def _as_dates(name: str, parts: Sequence[Column], notes: list[Note]) -> list[pl.Series]:
    """Each period as its first day. Times in several zones are all given in the first."""
    zones = [getattr(part.values.dtype, "time_zone", None) for part in parts]
    is_fine = any(getattr(part.values.dtype, "time_unit", "") == "ns" for part in parts)
    unit: Literal["ns", "us"] = "ns" if is_fine else "us"
    if all(zones):
        return [
            it.values.dt.convert_time_zone(str(zones[0])).dt.cast_time_unit(unit) for it in parts
        ]
    dated = next(part for part in parts if part.kind.is_dated and not part.is_text)
    for part in (it for it in parts if it is not dated):  # for the table's refusals and notes
        sides = part.side(name, part.labels), dated.side("another part of it", dated.labels)
        meet(pair := Pair(sides[0], "-", sides[1], notes, are_keys=True))
        if not (part.values.dtype.is_temporal() or _start_such_periods(dated, sides[0])):
            raise refusal(pair, "Bring both to one length first, as in period(date, 'month').")
    dates = [
        part.values.dt.replace_time_zone(None)
        if part.values.dtype == pl.Datetime
        else part.dates(name, notes)
        for part in parts
    ]
    has_times = any(part.dtype != pl.Date for part in dates)
    return [part.cast(pl.Datetime(unit)) if has_times else part for part in dates]


def _start_such_periods(dated: Column, spelled: Side) -> bool:
    """Whether typed dates can stand for periods as long as the spelled ones, as %tm does."""
    starts, lasts, _ = read_spans(spelled.name, spelled.distinct()[:1], spelled.kind, [])
    months = 0 if lasts is None else round((lasts[0] - starts[0]).days / 30)
    days = dated.values.dt
    return not months or bool(((days.day() == 1) & ((days.month() - 1) % months == 0)).all())


def _as_numbers(name: str, parts: Sequence[Column], notes: list[Note]) -> list[pl.Series]:
    """As whole numbers if all are, since floats cannot tell long ids apart."""
    numbers = [_numbers(name, part, notes) for part in parts]
    if all(part.dtype.is_integer() and is_exact(part) for part in numbers):
        return [part.cast(pl.Int64) for part in numbers]
    floats = [part.cast(pl.Float64) for part in numbers]
    is_long = any(part.dtype.is_integer() and not is_exact(part) for part in numbers)
    if is_long and not all((part == part.floor()).all() for part in floats):
        raise DataError(
            f"{name} holds whole numbers of over 15 digits in one part, and fractions in another, "
            "and no type keeps both. If they are ids, take text() of both."
        )
    if is_long:
        is_huge = any((part.abs() >= 2.0**63).any() for part in floats)
        return [part.cast(pl.Int128 if is_huge else pl.Int64, strict=False) for part in numbers]
    return _meeting_at_32_bits(floats, [part.dtype == pl.Float32 for part in numbers])


def _meeting_at_32_bits(parts: list[pl.Series], are_short: list[bool]) -> list[pl.Series]:
    """A 32-bit 12.1 becomes the 12.1 of another part, so that one id does not split in two."""
    exact = [
        part.alias("exact") for part, is_short in zip(parts, are_short, strict=True) if not is_short
    ]
    if not (exact and any(are_short)):
        return parts
    known = pl.concat(exact).unique().drop_nulls().drop_nans().to_frame()
    known = known.with_columns(short=at_32_bits(pl.col("exact"))).unique("short", keep="none")
    each = zip(parts, are_short, strict=True)
    return [
        part.replace(known["short"], known["exact"]) if is_short else part
        for part, is_short in each
    ]


def _numbers(name: str, part: Column, notes: list[Note]) -> pl.Series:
    notes += note_on_32_bits(name, part)
    if part.is_digits:
        example = texts_of(part.labels.drop_nulls()[:1])[0]
        text = f"to meet the other side's: {quoted(example)} is {int(example)}."
        notes.append(Note(f"{name} was read as numbers, {text}"))
        return part.labels.cast(pl.Int128, strict=False)
    if part.values.dtype.is_integer() or part.values.dtype.is_float():
        return part.labels
    return part.values.cast(pl.Int8) if part.values.dtype == pl.Boolean else part.numbers(name)


def note_on_32_bits(name: str, column: Column) -> list[Note]:
    if column.values.dtype != pl.Float32 or not (column.labels.abs() > _EXACT_IN_32_BITS).any():
        return []
    if not (column.labels == column.labels.floor()).all():  # amounts, and no ids
        return []
    text = "is stored as 32-bit floats, which round ids and dates of more than 7 digits"
    return [Note(f"{name} {text}, so some rows may match wrongly. Export it in full.")]
