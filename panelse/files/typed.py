"""A column of text as what it holds: dates, whole numbers or other numbers."""

from collections.abc import Sequence

import polars as pl

from panelse.files.columns import Columns, Use, use_of
from panelse.files.table import HEAD_ROWS, Scanned, field
from panelse.files.values import numbers
from panelse.files.values.dates import PACKED, spells_days
from panelse.files.values.kinds import sort_of
from panelse.files.values.sides import has_twins


def typed(
    columns: Columns,
    scanned: Scanned,
    position: int,
    head: pl.Series,
    is_time: bool = False,
    is_label: bool = False,
) -> pl.Expr | None:
    """None if it holds text or ids. A value that is unlike the others raises a `DataError`."""
    table, reading = columns.table, columns.reading
    text, kind = numbers.trimmed(pl.col(field(position))), use_of(sort_of(head))

    def any_value(test: pl.Expr) -> bool:
        is_present = ~numbers.is_missing(pl.first(), table.codes(position))
        for rows in (scanned.frame.head(HEAD_ROWS), scanned.frame):  # the first mostly settle it
            if rows.select(text.filter(test).unique()).collect().filter(is_present).height:
                return True
        return False

    is_formatted = reading.date_format not in (None, "number")
    is_days = kind == Use.DATE and any(map(spells_days, head.drop_nulls().cast(pl.String)[:20]))
    if (is_time and is_formatted) or (is_days and reading.date_format not in PACKED):
        dates = columns.dates(scanned, position)
        return dates if any_value(dates != dates.dt.truncate("1d")) else dates.cast(pl.Date)
    if kind != Use.NUMBER:
        return None
    whole = text.cast(pl.Int64, strict=False)
    if not any_value(whole.cast(pl.String).ne_missing(text)):
        return numbers.without_codes(whole, table.codes(position))
    # Codes such as 001004, 12345E10 and 02.1 would not survive being read as numbers.
    if is_label or not any_value(~text.str.contains("^[0-9A-Z]+$")):
        return None
    if _are_dotted_codes(scanned.frame.select(text.alias("text")), table.codes(position)):
        return None
    return numbers.read_numbers(table, scanned, [position], reading)[0][position]


def _are_dotted_codes(rows: pl.LazyFrame, na: Sequence[str]) -> bool:
    """Whether unsigned numbers have a leading zero, or spell one fraction in two ways."""
    text = pl.col("text")
    is_other = ~text.str.contains(r"^[0-9]+(\.[0-9]+)?$") & ~numbers.is_missing(text, na)
    # Most columns of amounts are told by their top rows, or by having no zero to lose.
    if rows.head(HEAD_ROWS).select(is_other.any()).collect().item():
        return False
    with_zero = rows.filter(text.str.contains(r"^0[0-9]|\.[0-9]*[1-9]0+$")).head(1)
    if with_zero.collect(engine="streaming").is_empty():
        return False
    distinct = rows.unique().collect(engine="streaming")
    if distinct.select(is_other.any()).item():
        return False
    codes = distinct.filter(text.str.contains(r"^0[0-9]|\.[0-9]*[1-9]"))["text"]
    return codes.str.contains("^0[0-9]").any() or has_twins(codes)


def has_other_marks(columns: Columns) -> bool:
    """Whether a number that is passed on as text, such as 1,234, could then be misread."""
    return "," in (columns.reading.decimal, columns.table.decimal) or columns.table.dots_may_group
