"""Reads whole columns of a file into memory, each as what it holds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from panelse.errors import DataError
from panelse.files.column import Column, Origin, kind_of, spelling
from panelse.files.columns import Columns
from panelse.files.table import PLACE, Scanned, field
from panelse.files.typed import typed
from panelse.files.values import numbers
from panelse.files.values.kinds import Sort, is_exact, sort_of
from panelse.files.values.patterns import MISSING_ID

# No code is signed, or has so many decimals. Such a column can be parsed as floats at once.
_SURELY_AN_AMOUNT = r"^(-[0-9]*\.[0-9]+|[0-9]*\.[0-9]{5,})$"
_TELLING = 50  # distinct values


def read_columns(
    file: Columns, positions: Sequence[int], time: int | None = None
) -> Iterator[tuple[int, Column]]:
    """`time` is the position of the column that --date-format is meant for."""
    table = file.table
    heads = dict(zip(positions, table.heads(positions), strict=True))
    amounts = [at for at, head in heads.items() if table.is_untyped and _holds_amounts(head)]
    scanned = table.scan(positions, [at for at in amounts if at != time])
    frame = scanned.frame.collect()
    places = [frame[PLACE]] if PLACE in frame else []
    for position in positions:  # one by one, so that each column of text is let go once it is read
        own = replace(scanned, frame=pl.LazyFrame([*places, frame.drop_in_place(field(position))]))
        yield position, _column(file, own, position, heads[position], position == time)
    file.note_guesses(table.decimal)


def _holds_amounts(head: pl.Series) -> bool:
    """Whether its first values show a number's own printing, so that it can be parsed at once."""
    if head.dtype != pl.String or not head.str.contains(".", literal=True).any():
        return False
    long = head.filter(head.str.contains(r"^[0-9]+\.[0-9]{2,}$")).unique()
    is_shortest = len(long) >= _TELLING and not head.str.contains(r"^0[0-9]|\.[0-9]+0$").any()
    is_amount = head.str.contains(_SURELY_AN_AMOUNT).any() or is_shortest or _decimals(head)
    return bool(is_amount) and sort_of(head) is Sort.NUMBER


def _decimals(head: pl.Series) -> int | None:
    """How many all its first values are printed with, if enough of them show that: 12.50, 0.125."""
    values = head.filter(head.str.contains("[0-9]")).unique()
    widths = values.str.extract(r"^(?:0|[1-9][0-9]*)\.([0-9]{1,9})$").str.len_bytes().unique()
    if len(widths) != 1 or widths[0] is None or not values.str.ends_with("0").any():
        return None
    return int(widths[0]) if widths[0] > 2 or len(values) >= _TELLING else None


def _column(
    file: Columns, scanned: Scanned, position: int, head: pl.Series, is_time: bool
) -> Column:
    """A stray value is no error yet: the column stays text, until a step needs its numbers."""
    table, reading, origin = file.table, file.reading, Origin(file, position, scanned.unit)
    stored, dtype = pl.col(field(position)), scanned.frame.collect_schema()[field(position)]
    name, known = table.names[position].strip(), file.known_of(position)

    def collect(values: pl.Expr) -> pl.Series:
        return scanned.frame.select(values).collect().to_series()

    values: pl.Expr | None = stored
    places = None
    if dtype.is_numeric():
        values = numbers.without_codes(stored, table.codes(position), dtype)
    elif numbers.is_text(dtype):
        values = None
        if table.is_untyped or reading.decimal or reading.date_format:
            try:
                values = typed(file, scanned, position, head, is_time)
            except DataError:
                places = scanned.placed().select(PLACE).collect().to_series()
    if values is not None and (found := _with_all_digits(collect(values))).count():
        written = spelling(collect(stored), found) if numbers.is_text(dtype) else None
        kind = kind_of(name, found, known)
        if table.is_untyped and dtype.is_float() and (decimals := _decimals(head)):
            fits = (found.round(decimals) == found).all() and (
                found.abs() < 1e15 / 10**decimals
            ).all()
            kind = replace(kind, decimals=decimals if fits else None)
        if numbers.is_text(dtype) and sort_of(head) is Sort.TRUTH:
            kind = replace(kind, sort=Sort.TRUTH)
        try:
            if found.dtype.is_numeric():
                numbers.refuse_named_codes(table, scanned, {position: values.cast(pl.Float64)})
        except DataError as error:
            origin = origin._replace(fault=str(error))
        return Column(found, origin, None, written, settled_kind=kind)
    if values is not None:  # NA in every row may be Namibia, as another part can show
        words = numbers.trimmed(stored) if numbers.is_text(dtype) else pl.lit(None, pl.String)
        written = collect(pl.when(~words.str.contains(f"^(?:{MISSING_ID})$")).then(words))
        has_words = written.count() and not table.codes(position)
        return Column(found, origin, None, written if has_words else None)

    before = len(file.notes)
    labels = file.labels(scanned, position).cast(pl.String)
    origin, file.notes = origin._replace(notes=tuple(file.notes[before:])), file.notes[:before]
    as_written = pl.when(numbers.trimmed(stored) == labels).then(stored.cast(pl.String))
    found = collect(as_written.otherwise(labels))
    return Column(found, origin, places, settled_kind=kind_of(name, found, known))


def _with_all_digits(values: pl.Series) -> pl.Series:
    """Long ids that a database stored as decimals become whole numbers, and not floats."""
    if not isinstance(values.dtype, pl.Decimal) or is_exact(values):
        return values
    whole = values.cast(pl.Int128)
    return whole if (whole.cast(values.dtype) == values).all() else values
