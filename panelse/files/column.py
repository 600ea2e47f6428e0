"""One whole column in memory, with the kind that was settled when it was read."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import polars as pl

from panelse.common.messages import Note, quoted
from panelse.common.scratch import Scratch
from panelse.engine.runner import LocalRunner
from panelse.errors import DataError
from panelse.files import table as tables
from panelse.files.columns import Columns, Use, use_of
from panelse.files.formats.parquet import frame_table
from panelse.files.table import HEAD_ROWS, PLACE, Scanned, Table
from panelse.files.typed import has_other_marks, typed
from panelse.files.values import numbers
from panelse.files.values.identifiers import one_label_each, texts_of
from panelse.files.values.kinds import Kind, Sort, is_exact, settle
from panelse.files.values.packed_dates import spelled_dates
from panelse.files.values.sides import LOST_IN_A_NUMBER, Side
from panelse.options import Reading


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
    written: pl.Series | None = None  # the file's own spelling, where `values` have lost it
    settled_kind: Kind | None = field(default=None, kw_only=True)  # else its own values show it

    def take(self, rows: pl.Series) -> "Column":
        return self._with_rows(lambda series: series.gather(rows))

    def filter(self, mask: pl.Series) -> "Column":
        return self._with_rows(lambda series: series.filter(mask))

    def _with_rows(self, choose: Callable[[pl.Series], pl.Series]) -> "Column":
        places, written = (None if it is None else choose(it) for it in (self.places, self.written))
        return Column(choose(self.values), self.origin, places, written, settled_kind=self.kind)

    @cached_property
    def kind(self) -> Kind:
        return self.settled_kind or kind_of("of an expression", self.values, Kind(None))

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

    @cached_property
    def use(self) -> Use:
        """As what it is computed. LABEL stands for ids whose digits a number could not keep."""
        if self.is_digits or (self.values.dtype.is_integer() and not is_exact(self.values)):
            return Use.LABEL
        is_computed_text = self.is_text and not self.origin and not self.kind.is_dated
        return Use.TEXT if is_computed_text else use_of(self.kind.sort)

    @cached_property
    def labels(self) -> pl.Series:
        """For grouping and comparing: without outer spaces, and null where it is missing."""
        values = self.values
        if values.dtype.is_float():
            is_finite = values.is_finite()
            return values if is_finite.all() else values.set(~is_finite, None)
        if values.dtype.is_nested() or values.dtype in (pl.Binary, pl.Object):
            raise DataError(
                f"A column of {numbers.type_name(values.dtype)} cannot be used in a step."
            )
        return values.str.strip_chars() if self.is_text else values

    @property
    def keeps_spelling(self) -> bool:
        """Whether its texts are its file's, and not just its values as they print."""
        if self.written is not None:
            return True
        return self.values.dtype.is_float() and self.kind.is_written and bool(self.kind.decimals)

    @property
    def stored(self) -> pl.Series:
        """As it meets another column: its labels or, of numbers that keep one, their spelling."""
        is_spelled = self.keeps_spelling and self.kind.sort is Sort.NUMBER
        return self.texts() if is_spelled else self.labels

    def side(self, name: str, values: pl.Series) -> Side:
        return Side.of(name, self.kind, values.to_frame("values").lazy())

    def texts(self) -> pl.Series:
        if not self.keeps_spelling or self.is_empty:
            return texts_of(self.labels)
        if self.written is None:
            return self.labels.cast(pl.Decimal(38, self.kind.decimals or 0)).cast(pl.String)
        texts = self.written.cast(pl.String)
        if self.kind.sort is Sort.TRUTH:  # TRUE and true are one value
            return texts.replace(one_label_each(texts.unique().drop_nulls().sort(), "", None, []))
        return texts

    def numbers(self, name: str) -> pl.Series:
        if self.values.dtype.is_numeric() or self.values.dtype == pl.Boolean:
            return self.values.cast(pl.Float64)
        file, position, scanned = self._as_scanned(name)
        number = numbers.read_numbers(file.table, scanned, [position], file.reading)[0][position]
        return scanned.frame.select(number).collect().to_series()

    def dates(self, name: str, notes: list[Note]) -> pl.Series:
        """Dates stay dates, and times are as their own zone's clock shows them."""
        if self.values.dtype == pl.Date:
            return self.values
        if self.values.dtype == pl.Datetime:
            return self.values.dt.replace_time_zone(None).dt.cast_time_unit("us")
        spelled = self.labels.unique().drop_nulls().sort()
        if spelled.is_empty():
            return pl.Series(dtype=pl.Date).extend_constant(None, len(self.values))
        dates = spelled_dates(name, self.kind.format_of_dates(notes), spelled, notes)
        return self.labels.replace_strict(spelled, without_midnights(dates), default=None)

    def without_strays(self, name: str) -> "Column":
        """As numbers or dates after all, if the rows with stray values are gone."""
        if self.places is None or self.origin is None:
            return self
        file, position, scanned = self._as_scanned(name)
        try:
            values = typed(file, scanned, position, self.values.drop_nulls().head(HEAD_ROWS))
        except DataError as error:
            is_at_risk = self.kind.sort is Sort.NUMBER and has_other_marks(file)
            faulty = replace(self, origin=self.origin._replace(fault=str(error)))
            return faulty if is_at_risk else self
        if values is None:
            return self
        found = scanned.frame.select(values).collect().to_series()
        return Column(
            found, self.origin, None, spelling(self.labels, found), settled_kind=self.kind
        )

    def _as_scanned(self, name: str) -> tuple[Columns, int, Scanned]:
        """As the readers of values take it, so that their errors name the file and the line."""
        if self.origin:
            file, position, unit = self.origin[:3]
        else:
            table = frame_table("The data", self.values.to_frame(name).lazy())
            scratch, position = Scratch(), 0
            file = Columns(table, Reading(), scratch, LocalRunner(scratch).distinct)
        frame = self.values.to_frame(tables.field(position))
        if self.origin is None or self.places is None:
            return file, position, Scanned(frame.lazy(), frame.height)
        frame = frame.with_columns(self.places.alias(PLACE))
        return file, position, Scanned(frame.lazy(), frame.height, unit)


def kind_of(name: str, values: pl.Series, known: Kind) -> Kind:
    """The kind of a whole column."""
    first = values.head(HEAD_ROWS)
    first = first if first.count() or not values.count() else values.drop_nulls().head(HEAD_ROWS)
    return settle(name, first, lambda: values.unique().drop_nulls().sort(), known)


def spelling(texts: pl.Series, values: pl.Series) -> pl.Series | None:
    """The texts behind some numbers or dates, unless those print as they were written."""
    if values.dtype.is_integer():
        return None
    text, rows = numbers.trimmed(pl.col("text")), pl.LazyFrame({"text": texts, "value": values})
    present = rows.filter(pl.col("value").is_not_null())
    if values.dtype.is_temporal():
        is_iso = text.unique().str.contains(r"^\d{4}-\d\d-\d\d$").all()
        is_lost = values.dtype != pl.Date or not present.select(is_iso).collect().item()
    else:
        is_code = text.str.contains(r"(?i)^([0-9.]+|true|false)$").all()
        differs = present.filter(text.str.contains(f"{LOST_IN_A_NUMBER}|e")).head(1)
        is_lost = present.head(HEAD_ROWS).select(is_code).collect().item()
        is_lost = is_lost and not differs.collect(engine="streaming").is_empty()
    written = rows.select(pl.when(pl.col("value").is_not_null()).then(text))
    return written.collect(engine="streaming").to_series() if is_lost else None


def without_midnights(times: pl.Series) -> pl.Series:
    """As dates, if none has a time of day."""
    dates = times.cast(pl.Date)
    return dates if times.dtype == pl.Date or (dates == times).all() else times


def table_of(label: str, columns: Mapping[str, Column | None], height: int) -> Table:
    """A table whose columns keep their kinds and their spellings. None is one that was not read."""
    values, unreadable, labels, kinds, spellings = [], {}, dict[str, str](), {}, {}
    for position, (name, column) in enumerate(columns.items()):
        values.append(
            (column.values if column else pl.Series().extend_constant(None, height)).alias(name)
        )
        if column is None:
            unreadable[position] = f"The column {quoted(name)} was not read."
            continue
        kinds[position] = column.kind
        if column.keeps_spelling and not column.is_empty:
            spellings[position] = column
        if column.origin:
            source, at = column.origin.file.table, column.origin.position
            unreadable |= {position: column.origin.fault} if column.origin.fault else {}
            if text := source.labels.get(source.names[at]):
                labels[name] = text
    table = frame_table(label, pl.LazyFrame(values))

    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        scanned = table.scan(positions, numbers)
        spelled = (at for at in positions if at in spellings and at not in numbers)
        written = [spellings[at].texts().alias(tables.spelling_field(at)) for at in spelled]
        if not written:
            return scanned
        return replace(scanned, frame=scanned.frame.collect().with_columns(written).lazy())

    return replace(table, scan=scan, unreadable=unreadable, labels=labels, kinds=kinds)
