"""Reads every column as what it looks like, and reports problems instead of stopping at them."""

from dataclasses import dataclass, replace

import polars as pl

from panelse.errors import DataError
from panelse.files import marks, numbers
from panelse.files.columns import Kind, evident_kind
from panelse.files.dates import read_dates
from panelse.files.table import Scanned, Table, field
from panelse.options import Reading
from panelse.wording import quoted


@dataclass(frozen=True)
class Profile:
    position: int
    name: str
    type: str
    missing: int
    unreadable: int = 0
    low: str | None = None
    high: str | None = None
    is_label: bool = False  # text or whole numbers
    problem: str | None = None


def profile_columns(
    table: Table, scanned: Scanned, reading: Reading
) -> tuple[list[Profile], str | None]:
    """Each column's profile, and the decimal mark if text had to be parsed."""
    profiles, decimal = [], None
    schema = scanned.frame.collect_schema()
    for position, name in enumerate(name.strip() for name in table.names):
        dtype, kind = schema[field(position)], evident_kind(table.head(position))
        profile = Profile(position, name, str(kind), 0)
        if not (numbers.is_text(dtype) or dtype.is_numeric() or dtype == pl.Boolean):
            profile = _stored(scanned, profile, dtype)
        elif kind == Kind.NUMBER:
            profile, mark = _number(table, scanned, profile, reading)
            decimal = mark or decimal
        else:
            profile = _text(scanned, profile, reading)
        if name and table.names[:position].count(table.names[position]) == 1:
            profile = replace(profile, problem=f"More than one column is named {quoted(name)}.")
        profiles.append(profile)
    return profiles, decimal


def _stored(scanned: Scanned, profile: Profile, dtype: pl.DataType) -> Profile:
    column = pl.col(field(profile.position))
    missing = scanned.frame.select(column.null_count()).collect().item()
    if not dtype.is_temporal():
        return replace(profile, type=str(dtype.base_type()).lower(), missing=missing)
    low, high = scanned.frame.select(low=column.min(), high=column.max()).collect().row(0)
    low, high = (None if value is None else str(value) for value in (low, high))
    return replace(profile, type="date", missing=missing, low=low, high=high)


def _number(
    table: Table, scanned: Scanned, profile: Profile, reading: Reading
) -> tuple[Profile, str | None]:
    position, problem = profile.position, None
    try:
        found, decimal = numbers.read_numbers(table, scanned, [position], reading)
        number, unreadable = found[position], pl.lit(False)
    except DataError as error:
        problem, decimal = str(error), None
        text = numbers.trimmed(pl.col(field(position)))
        parsed = numbers.parse(text, reading.decimal or table.decimal or ".")
        number = numbers.without_codes(parsed, reading.na)
        unreadable = parsed.is_null() & ~numbers.is_missing(text, reading.na)
    value = pl.when(pl.col("value").is_finite()).then("value")
    absent, strays, low, high, whole = (
        scanned.frame.with_columns(value=number, stray=unreadable)
        .select(
            absent=value.null_count(),
            strays=pl.col("stray").sum(),
            low=value.min(),
            high=value.max(),
            whole=(value % 1 == 0).all(),
        )
        .collect()
        .row(0)
    )
    low, high = (None if it is None else repr(it).removesuffix(".0") for it in (low, high))
    counts = absent - strays, strays
    return Profile(position, profile.name, "number", *counts, low, high, whole, problem), decimal


def _text(scanned: Scanned, profile: Profile, reading: Reading) -> Profile:
    text = numbers.trimmed(pl.col(field(profile.position)))
    gone = text.is_null() | text.str.contains(f"^(?:{marks.MISSING_ID})$")
    if profile.type == Kind.DATE:
        gone = numbers.is_missing(text, reading.na)
    counts = scanned.frame.filter(~gone).group_by(value=text).len().sort("value").collect()
    values = counts["value"]
    profile = replace(profile, missing=scanned.height - int(counts["len"].sum()))
    if values.is_empty():
        return profile
    if profile.type != Kind.DATE:
        return replace(profile, low=values[0], high=values[-1], is_label=True)
    try:
        dates = [
            d.replace(tzinfo=None) for d in read_dates(values, profile.name, reading.date_format)
        ]
    except DataError as error:
        return replace(profile, problem=str(error))
    low, high = (str(date).removesuffix(" 00:00:00") for date in (min(dates), max(dates)))
    return replace(profile, low=low, high=high)
