"""Collects the columns that a job uses, as numbers, dates or labels, and reads only those."""

from dataclasses import replace
from enum import StrEnum

import polars as pl

from panelse.common.limits import fits_in_memory
from panelse.common.messages import Note, listed
from panelse.common.scratch import Scratch
from panelse.errors import DataError
from panelse.files.table import Scanned, Table, field
from panelse.files.values import patterns
from panelse.files.values.dates import looks_like_date
from panelse.files.values.identifiers import Distinct, as_text, read_labels
from panelse.files.values.numbers import is_text, read_numbers, refuse_named_codes
from panelse.files.values.packed_dates import local_times
from panelse.options import Reading

_WATCHED = 50  # distinct values, spread over the first rows


class Kind(StrEnum):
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
        self._uses: dict[str, tuple[int, Kind]] = {}
        self._kinds: dict[str, Kind] = {}
        self._loaded: tuple[pl.LazyFrame, int] | None = None

    def has(self, name: str) -> bool:
        return self.table.has(name)

    def spelling(self, name: str | None) -> tuple[str | None, str | None]:
        return self.reading.date_format, self.reading.decimal or self.table.decimal

    def use(self, name: str, kind: Kind) -> str:
        """The name under which `load` will give this column, read as this kind."""
        return self.use_at(self.table.position(name), kind)

    def use_at(self, position: int, kind: Kind) -> str:
        if (alias := f"{kind}{position}") not in self._uses:
            assert self._loaded is None, "every use comes before the columns are loaded"
            self._uses[alias] = position, kind
        return alias

    def evident_kind(self, name: str) -> Kind:
        if name not in self._kinds:
            self._kinds[name] = evident_kind(self.table.head(self.table.position(name)))
        return self._kinds[name]

    @property
    def positions(self) -> list[int]:
        return sorted({position for position, _ in self._uses.values()})

    @property
    def labelled(self) -> set[int]:
        """The columns that are needed as written, and not only as numbers."""
        return {position for position, kind in self._uses.values() if kind != Kind.NUMBER}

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
        numbers = sorted({at for at, kind in self._uses.values() if kind == Kind.NUMBER})
        as_numbers, decimal = read_numbers(self.table, scanned, numbers, self.reading)
        refuse_named_codes(self.table, scanned, as_numbers)
        as_labels = {position: self.labels(scanned, position) for position in sorted(self.labelled)}
        schema = scanned.frame.collect_schema()
        values = []
        for alias, (position, kind) in self._uses.items():
            if kind != Kind.NUMBER:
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
        return self._convert(scanned, position, self.labels(scanned, position), Kind.DATE)

    def note_guesses(self, decimal: str | None) -> None:
        guesses = list(self.table.remarks.guesses)
        if decimal == "," and not self.reading.decimal:
            guesses.append("decimal commas")
        self.notes[:0] = self.table.remarks.notes
        if guesses:
            self.notes.insert(0, Note(f"{self.table.label} was read with {listed(guesses)}."))

    def _convert(self, scanned: Scanned, position: int, labels: pl.Expr, kind: Kind) -> pl.Expr:
        dtype = scanned.frame.collect_schema()[field(position)]
        if kind != Kind.DATE:
            return as_text(labels, dtype) if kind == Kind.TEXT else labels
        if dtype.is_temporal():
            local = labels.dt.replace_time_zone(None) if dtype == pl.Datetime else labels
            return local.cast(pl.Datetime("us"))
        values = self._distinct(scanned.frame.select(labels))
        dates = local_times(values, self.table.names[position].strip(), self.reading.date_format)
        return labels.replace_strict(values, dates, default=None)


def evident_kind(head: pl.Series) -> Kind:
    """Whether a column holds numbers, dates or text, judging by its first values."""
    if not is_text(head.dtype):
        return Kind.DATE if head.dtype in (pl.Date, pl.Datetime) else Kind.NUMBER
    texts = list(dict.fromkeys(head.cast(pl.String).drop_nulls().to_list()))
    cells = {text.strip() for text in texts[:: 1 + len(texts) // _WATCHED]}
    cells = {cell for cell in cells if not patterns.is_missing(cell)}
    if cells and all(map(looks_like_date, cells)):
        return Kind.DATE
    if patterns.are_codes(cells):
        return Kind.TEXT
    numbers = sum(bool(patterns.decimal_marks(c)) or c.lower() in ("true", "false") for c in cells)
    return Kind.NUMBER if 2 * numbers >= len(cells) else Kind.TEXT
