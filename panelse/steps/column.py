"""One column of the rows at some step, which can be read as numbers, dates or labels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import polars as pl

from panelse.common.messages import Note
from panelse.common.scratch import Scratch
from panelse.engine.runner import LocalRunner
from panelse.errors import DataError
from panelse.files.columns import Columns, Kind, evident_kind
from panelse.files.formats.parquet import frame_table
from panelse.files.table import HEAD_ROWS, PLACE, Scanned, field
from panelse.files.typed import has_other_marks, typed
from panelse.files.values.dates import PACKED, spells_days
from panelse.files.values.identifiers import as_text
from panelse.files.values.numbers import read_numbers, type_name
from panelse.files.values.packed_dates import local_times
from panelse.files.values.patterns import are_codes
from panelse.options import Reading

_EXACT_UP_TO = 2**53


class Origin(NamedTuple):
    """The column of a file that the values were read from."""

    file: Columns
    position: int
    unit: str = "row"  # in which the file's places are counted
    notes: tuple[Note, ...] = ()  # that matter once it is used as labels
    fault: str | None = None  # why it could not be read at all


@dataclass(frozen=True, eq=False)
class Column:
    values: pl.Series
    origin: Origin | None = None
    # Of text that looks like numbers or dates but has a stray value: each row's place in the file.
    places: pl.Series | None = None

    def take(self, rows: pl.Series) -> "Column":
        places = None if self.places is None else self.places.gather(rows)
        return Column(self.values.gather(rows), self.origin, places)

    def filter(self, mask: pl.Series) -> "Column":
        places = None if self.places is None else self.places.filter(mask)
        return Column(self.values.filter(mask), self.origin, places)

    @property
    def is_empty(self) -> bool:
        return self.values.null_count() == len(self.values)

    @property
    def is_text(self) -> bool:
        return self.values.dtype == pl.String

    @cached_property
    def is_digits(self) -> bool:
        return self.is_text and bool(self.labels.str.contains("^[0-9]+$").all())

    @property
    def is_whole(self) -> bool:
        return self.values.dtype.is_integer() or self.values.dtype == pl.Boolean or self.is_digits

    @property
    def spelling(self) -> tuple[str | None, str | None]:
        """Its date format and decimal mark, where those are known."""
        return self.origin.file.spelling(None) if self.origin else (None, None)

    @cached_property
    def kind(self) -> Kind:
        """LABEL stands for ids whose digits a number could not keep."""
        if self.values.dtype.is_integer():
            return Kind.NUMBER if is_exact(self.values) else Kind.LABEL
        if self.is_digits:
            return Kind.LABEL
        kind = evident_kind(
            self.values.drop_nulls().head(HEAD_ROWS) if self.is_text else self.values
        )
        if self.is_text and kind == Kind.NUMBER and self.places is None:
            is_written = self.origin and not are_codes(self.labels.unique().drop_nulls().to_list())
            return kind if is_written else Kind.TEXT
        return kind

    @cached_property
    def labels(self) -> pl.Series:
        """For grouping and comparing: without outer spaces, and null where it is missing."""
        values = self.values
        if values.dtype.is_float():
            is_finite = values.is_finite()
            return values if is_finite.all() else values.set(~is_finite, None)
        if values.dtype.is_nested() or values.dtype in (pl.Binary, pl.Object):
            raise DataError(f"A column of {type_name(values.dtype)} cannot be used in a step.")
        return values.str.strip_chars() if self.is_text else values

    def texts(self) -> pl.Series:
        return pl.select(as_text(pl.lit(self.labels), self.values.dtype)).to_series()

    def numbers(self, name: str) -> pl.Series:
        if self.values.dtype.is_numeric() or self.values.dtype == pl.Boolean:
            return self.values.cast(pl.Float64)
        file, position, scanned = self._as_scanned(name)
        number = read_numbers(file.table, scanned, [position], file.reading)[0][position]
        return scanned.frame.select(number).collect().to_series()

    def dates(self, name: str) -> pl.Series:
        """Dates stay dates, and times are as their own zone's clock shows them."""
        if self.values.dtype == pl.Date:
            return self.values
        if self.values.dtype == pl.Datetime:
            return self.values.dt.replace_time_zone(None).dt.cast_time_unit("us")
        spelled, (date_format, _) = self.labels.unique().drop_nulls().sort(), self.spelling
        if spelled.is_empty():
            return pl.Series(dtype=pl.Date).extend_constant(None, len(self.values))
        if date_format in PACKED and spells_days(str(spelled[0]).removesuffix(".0")):
            date_format = None  # it was given for another column
        dates = without_midnights(local_times(spelled, name, date_format))
        return self.labels.replace_strict(spelled, dates, default=None)

    def settled(self, name: str) -> "Column":
        """As numbers or dates after all, if the rows with stray values are gone."""
        if self.places is None or self.origin is None:
            return self
        file, position, scanned = self._as_scanned(name)
        head = self.values.drop_nulls().head(HEAD_ROWS)
        try:
            values = typed(file, scanned, position, head)
        except DataError as error:
            is_at_risk = self.kind == Kind.NUMBER and has_other_marks(file)
            return (
                replace(self, origin=self.origin._replace(fault=str(error))) if is_at_risk else self
            )
        if values is None:
            return self
        return Column(scanned.frame.select(values).collect().to_series(), self.origin)

    def _as_scanned(self, name: str) -> tuple[Columns, int, Scanned]:
        """As the readers of values take it, so that their errors name the file and the line."""
        if self.origin:
            file, position, unit = self.origin[:3]
        else:
            table = frame_table("The data", self.values.to_frame(name).lazy())
            scratch, position = Scratch(), 0
            file = Columns(table, Reading(), scratch, LocalRunner(scratch).distinct)
        frame = self.values.to_frame(field(position))
        if self.origin is None or self.places is None:
            return file, position, Scanned(frame.lazy(), frame.height)
        frame = frame.with_columns(self.places.alias(PLACE))
        return file, position, Scanned(frame.lazy(), frame.height, unit)


def is_exact(numbers: pl.Series) -> bool:
    """Whether floats can tell all these whole numbers apart."""
    ends = pl.Series([numbers.min(), numbers.max()], dtype=numbers.dtype).cast(pl.Float64)
    return bool((ends.abs() < _EXACT_UP_TO).all())


def without_midnights(times: pl.Series) -> pl.Series:
    """As dates, if none has a time of day."""
    dates = times.cast(pl.Date)
    return dates if times.dtype == pl.Date or (dates == times).all() else times
