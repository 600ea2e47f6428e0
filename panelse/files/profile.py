"""Reads every column as what it looks like, and reports problems instead of stopping at them.

One query measures all the columns. Only those that it cannot settle get a closer look.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from panelse.common.messages import quoted
from panelse.common.records import record
from panelse.errors import DataError
from panelse.files.columns import Use, use_of
from panelse.files.table import Table, field
from panelse.files.values import numbers
from panelse.files.values.dates import read_dates
from panelse.files.values.identifiers import is_missing_id
from panelse.files.values.kinds import sort_of
from panelse.files.values.patterns import are_codes
from panelse.options import Reading

LIKELY_IDS = 50  # columns that are tried as the entity
_COLUMNS_AT_ONCE = 200  # polars takes more than linear time over one query's expressions


@record
class Profile:
    position: int
    name: str
    type: str
    missing: int
    unreadable: int = 0
    low: str | None = None
    high: str | None = None
    is_label: bool = False  # text, or numbers that run from one whole number to another
    problem: str | None = None


class Profiler:
    def __init__(self, table: Table, reading: Reading, keys: Collection[int]) -> None:
        """`keys` are the columns that may be the entity or time, which must stay as written."""
        self._table, self._reading = table, reading
        readable = [at for at in range(len(table.names)) if at not in table.unreadable]
        heads = dict(zip(readable, table.heads(readable), strict=True))
        self._kinds = {position: use_of(sort_of(head)) for position, head in heads.items()}
        plain = {at: found for at, head in heads.items() if (found := _as_floats(head)) is not None}
        ids = [at for at in plain if all(map(float.is_integer, plain[at]))][:LIKELY_IDS]
        self.scanned = table.scan(readable, plain.keys() - {*ids, *keys})
        self._schema = self.scanned.frame.collect_schema()
        self.decimal: str | None = None  # the decimal mark, if text had to be parsed

    def profiles(self) -> list[Profile]:
        """One for each column in the file's order, those that cannot be read too."""
        positions = list(self._kinds)
        measured: dict[int, dict[str, Any]] = {}
        for start in range(0, len(positions), _COLUMNS_AT_ONCE):
            some = positions[start : start + _COLUMNS_AT_ONCE]
            measured |= self._collect({position: self._measures(position) for position in some})
        profiles, seen = [], Counter[str]()
        for position, name in enumerate(self._table.names):
            if position in measured:
                profile = self._profile(position, measured[position])
            else:
                problem = self._table.unreadable[position]
                profile = Profile(position, name.strip(), "unreadable", 0, problem=problem)
            seen[name] += 1
            if seen[name] == 2:
                problem = f"More than one column is named {quoted(name.strip())}."
                profile = replace(profile, problem=problem)
            profiles.append(profile)
        return profiles

    def _collect(self, wanted: Mapping[int, Mapping[str, pl.Expr]]) -> dict[int, dict[str, Any]]:
        named = {
            f"{at} {key}": it for at, measures in wanted.items() for key, it in measures.items()
        }
        found = self.scanned.frame.select(**named).collect().row(0, named=True)
        return {at: {key: found[f"{at} {key}"] for key in wanted[at]} for at in wanted}

    def _measures(self, position: int) -> dict[str, pl.Expr]:
        column, dtype, na = (
            pl.col(field(position)),
            self._schema[field(position)],
            self._table.codes(position),
        )
        if dtype.is_numeric() or dtype == pl.Boolean:
            return _of_numbers(numbers.without_codes(column.cast(pl.Float64), na, dtype))
        if dtype.is_temporal():
            return _of_values(column)
        if not numbers.is_text(dtype) or self._kinds[position] == Use.DATE:
            return {"missing": column.null_count()}
        text = numbers.trimmed(column)
        if self._kinds[position] == Use.TEXT:
            return _of_values(
                pl.when(~is_missing_id(text, na, self._table.own_na.get(position, ()))).then(text)
            )
        number = numbers.cast(text, self._evident_mark() or ".")
        strays = ~numbers.is_missing(pl.when(number.is_null()).then(text), na)
        return _of_numbers(numbers.without_codes(number, na)) | {"strays": strays.sum()}

    def _evident_mark(self) -> str | None:
        table = self._table
        return self._reading.decimal or table.decimal or (None if table.dots_may_group else ".")

    def _profile(self, position: int, found: Mapping[str, Any]) -> Profile:
        """A column's profile from the first query, with a second look if its type is unclear."""
        dtype, kind = self._schema[field(position)], self._kinds[position]
        profile = Profile(
            position, self._table.names[position].strip(), kind.value, found["missing"]
        )
        if "not_numbers" in found:
            if "strays" in found:
                self.decimal = self.decimal or self._evident_mark()
                if found["strays"] or not self._evident_mark():
                    return self._parsed(profile)
            if not all(math.isfinite(found[end] or 0) for end in ("low", "high")):
                return self._parsed(profile)
            return _with_numbers(profile, found)
        if "low" in found:
            low, high = (None if found[end] is None else str(found[end]) for end in ("low", "high"))
            is_text = numbers.is_text(dtype)
            profile = replace(profile, low=low, high=high, is_label=is_text and low is not None)
            return profile if is_text else replace(profile, type="date")
        if numbers.is_text(dtype):
            return self._dates(profile)
        return replace(profile, type=dtype.base_type().__name__.lower())

    def _parsed(self, profile: Profile) -> Profile:
        """Numbers with signs and marks, or with infinities or other text among them."""
        table, reading, position = self._table, self._reading, profile.position
        try:
            found, decimal = numbers.read_numbers(table, self.scanned, [position], reading)
            self.decimal = decimal or self.decimal
            measures = _of_numbers(_finite(found[position]))
        except DataError as error:
            text, na = numbers.trimmed(pl.col(field(position))), table.codes(position)
            values = self.scanned.frame.select(text.filter(~numbers.is_missing(text, na)).unique())
            if are_codes(values.collect().to_series().to_list()):  # though the first are all digits
                self._kinds[position] = Use.TEXT
                return self._profile(
                    position, self._collect({position: self._measures(position)})[position]
                )
            profile = replace(profile, problem=str(error))
            parsed = numbers.parse(text, reading.decimal or table.decimal or ".")
            measures = _of_numbers(_finite(numbers.without_codes(parsed, na)))
            measures["strays"] = (parsed.is_null() & ~numbers.is_missing(text, na)).sum()
        return _with_numbers(profile, self._collect({position: measures})[position])

    def _dates(self, profile: Profile) -> Profile:
        text = numbers.trimmed(pl.col(field(profile.position)))
        counts = self.scanned.frame.group_by(value=text).len().collect()
        na = self._table.codes(profile.position)
        counts = counts.filter(~numbers.is_missing(pl.col("value"), na)).sort("value")
        profile = replace(profile, missing=self.scanned.height - int(counts["len"].sum()))
        if counts.is_empty():
            return profile
        try:
            dates = read_dates(counts["value"], profile.name, self._reading.date_format)
        except DataError as error:
            return replace(profile, problem=str(error))
        dates = [date.replace(tzinfo=None) for date in dates]
        low, high = (str(date).removesuffix(" 00:00:00") for date in (min(dates), max(dates)))
        return replace(profile, low=low, high=high)


def _as_floats(head: pl.Series) -> list[float] | None:
    """A column's first values, if they are numbers with nothing around them."""
    if head.dtype != pl.String:
        return None
    try:
        return [float(value) for value in head.head(50).to_list() if value not in (None, "", "NA")]
    except ValueError:
        return None


def _finite(number: pl.Expr) -> pl.Expr:
    return pl.when(number.is_finite()).then(number)


def _of_values(value: pl.Expr) -> dict[str, pl.Expr]:
    return {"missing": value.null_count(), "low": value.min(), "high": value.max()}


def _of_numbers(number: pl.Expr) -> dict[str, pl.Expr]:
    return _of_values(number) | {"not_numbers": number.is_nan().sum()}


def _with_numbers(profile: Profile, found: Mapping[str, Any]) -> Profile:
    ends = (found["low"], found["high"])
    low, high = (None if end is None else repr(end).removesuffix(".0") for end in ends)
    strays = found.get("strays", 0)
    return replace(
        profile,
        missing=found["missing"] + found["not_numbers"] - strays,
        unreadable=strays,
        low=low,
        high=high,
        is_label=all(end is not None and end.is_integer() for end in ends),
    )
