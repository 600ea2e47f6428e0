"""Collects the columns that a job uses, as numbers, dates or labels, and reads only those."""

from dataclasses import replace
from enum import StrEnum

import polars as pl

from panelse.common.limits import fits_in_memory
from panelse.common.messages import Note, listed
from panelse.common.scratch import Scratch
from panelse.errors import DataError
from panelse.files.table import HEAD_ROWS, Scanned, Table, field, spelling_field
from panelse.files.values.identifiers import Distinct, as_text, read_labels
from panelse.files.values.kinds import Kind, Sort, is_inconclusive, sort_of
from panelse.files.values.numbers import is_text, read_numbers, refuse_named_codes
from panelse.files.values.packed_dates import spelled_dates
from panelse.options import Reading


class Use(StrEnum):
    """As what a column is read, or a value is computed."""

    NUMBER = "number"
    LABEL = "label"  # in its stored type; only ever compared with itself
    SPELLING = "spelling"  # likewise, for a function to read; never merged into periods
    TEXT = "text"
    DATE = "date"


class Columns:
    def __init__(
        self, table: Table, reading: Reading, scratch: Scratch, distinct: Distinct
    ) -> None:
        self.table = table
        self.reading = reading
        self.notes: list[Note] = []
        self.rounded: list[str] = []  # the numbers that were stored as 32-bit floats
        self._scratch = scratch
        self._distinct = distinct
        self._uses: dict[str, tuple[int, Use]] = {}
        self._own_uses: dict[int, Use] = {}
        self._loaded: tuple[pl.LazyFrame, int] | None = None

    def has(self, name: str) -> bool:
        return self.table.has(name)

    def use(self, name: str, kind: Use) -> str:
        """The name under which `load` will give this column, read as this kind."""
        return self.use_at(self.table.position(name), kind)

    def use_at(self, position: int, kind: Use) -> str:
        if (alias := f"{kind}{position}") not in self._uses:
            assert self._loaded is None, "every use comes before the columns are loaded"
            self._uses[alias] = position, kind
        return alias

    def use_for(self, name: str) -> Use:
        """As what a column is computed, by its first rows unless those leave that open.

        A later value that disagrees stops the run once the column is read.
        """
        if (position := self.table.position(name)) not in self._own_uses:
            head, known = self.table.head(position), self.known_of(position)
            if is_inconclusive(head) and len(head) >= HEAD_ROWS and not known.sort:
                head = self._distinct(self.table.scan([position], ()).frame.select(field(position)))
            use = use_of(known.sort or sort_of(head))
            is_long = (
                is_text(head.dtype) and head.cast(pl.String).str.contains("^[0-9]{16,}$").any()
            )
            self._own_uses[position] = Use.LABEL if use == Use.NUMBER and is_long else use
        return self._own_uses[position]

    def known(self, name: str) -> Kind:
        return self.known_of(self.table.position(name))

    def known_of(self, position: int) -> Kind:
        """What is known of a column's kind before its values are read."""
        kind = self.table.kinds.get(position, Kind(None, is_written=self.table.is_untyped))
        return replace(
            kind,
            is_32_bit=kind.is_32_bit or self.table.head(position).dtype == pl.Float32,
            date_format=self.reading.date_format or kind.date_format,
            decimal=self.reading.decimal or kind.decimal or self.table.decimal,
        )

    @property
    def positions(self) -> list[int]:
        return sorted({position for position, _ in self._uses.values()})

    @property
    def labelled(self) -> set[int]:
        """The columns that are needed as written, and not only as numbers."""
        return {position for position, kind in self._uses.values() if kind != Use.NUMBER}

    def load(self, hold: bool) -> tuple[pl.LazyFrame, int]:
        """The columns in use, and the number of rows. With `hold`, what fits is read only once."""
        self._loaded = self._loaded or self._load(hold)
        return self._loaded

    def release(self) -> None:
        """Let go of what is held in memory."""
        self._loaded = None

    def _load(self, hold: bool) -> tuple[pl.LazyFrame, int]:
        scanned = self.table.scan(self.positions, set(self.positions) - self.labelled)
        if hold := hold and fits_in_memory(scanned.height, len(self._uses)):
            scanned = replace(scanned, frame=scanned.frame.collect().lazy())
        values, decimal = self.read(scanned)
        frame = scanned.frame.select(values)
        self.note_guesses(decimal)
        if hold:
            return frame.collect().lazy(), scanned.height
        return self._scratch.hold(frame, scanned.height) if decimal else frame, scanned.height

    def read(self, scanned: Scanned) -> tuple[list[pl.Expr], str | None]:
        """Each use of a column under its name, and the decimal mark if text had to be parsed."""
        if not scanned.height:
            raise DataError(f"{self.table.label} has a header but no rows. Export it again.")
        numbers = sorted({at for at, kind in self._uses.values() if kind == Use.NUMBER})
        as_numbers, decimal = read_numbers(self.table, scanned, numbers, self.reading)
        refuse_named_codes(self.table, scanned, as_numbers)
        as_labels = {position: self.labels(scanned, position) for position in sorted(self.labelled)}
        schema = scanned.frame.collect_schema()
        values = []
        for alias, (position, kind) in self._uses.items():
            is_number = schema[field(position)].is_numeric()
            if spelling_field(position) in schema and (
                kind == Use.TEXT or (is_number and kind != Use.NUMBER)
            ):
                spelled = scanned.frame.select(
                    pl.col(spelling_field(position)).alias(field(position))
                )
                texts = self._distinct(spelled).sort()
                dtype = pl.String() if kind == Use.TEXT else pl.Enum(texts)
                values.append(pl.col(spelling_field(position)).cast(dtype).alias(alias))
                continue
            if kind != Use.NUMBER:
                values.append(
                    self._convert(scanned, position, as_labels[position], kind).alias(alias)
                )
                continue
            values.append(as_numbers[position].alias(alias))
            if schema[field(position)] == pl.Float32:
                self.rounded.append(alias)
        return values, decimal

    def labels(self, scanned: Scanned, position: int) -> pl.Expr:
        date_format = self.reading.date_format
        return read_labels(self.table, scanned, position, date_format, self._distinct, self.notes)

    def dates(self, scanned: Scanned, position: int) -> pl.Expr:
        return self._convert(scanned, position, self.labels(scanned, position), Use.DATE)

    def note_guesses(self, decimal: str | None) -> None:
        guesses = list(self.table.remarks.guesses)
        if decimal == "," and not self.reading.decimal:
            guesses.append("decimal commas")
        self.notes[:0] = self.table.remarks.notes
        if guesses:
            self.notes.insert(0, Note(f"{self.table.label} was read with {listed(guesses)}."))

    def _convert(self, scanned: Scanned, position: int, labels: pl.Expr, kind: Use) -> pl.Expr:
        dtype = scanned.frame.collect_schema()[field(position)]
        if kind != Use.DATE:
            return as_text(labels, dtype) if kind == Use.TEXT else labels
        if dtype.is_temporal():
            local = labels.dt.replace_time_zone(None) if dtype == pl.Datetime else labels
            return local.cast(pl.Datetime("us"))
        values = self._distinct(scanned.frame.select(labels))
        name, date_format = self.table.names[position].strip(), self.known_of(position).date_format
        dates = spelled_dates(name, date_format, values, self.notes)
        return labels.replace_strict(values, dates, default=None)


def use_of(sort: Sort | None) -> Use:
    """As what such values are computed. Times of day go as text, which keeps their spelling."""
    if sort in (Sort.PERIOD, Sort.INSTANT):
        return Use.DATE
    return Use.TEXT if sort in (Sort.TEXT, Sort.CLOCK) else Use.NUMBER
