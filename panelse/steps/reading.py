"""Opens the files of a data set, and reads those of their columns that are used."""

import glob
import os
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import polars as pl

from panelse.commands.session import Session
from panelse.common.messages import Note, quoted
from panelse.common.records import record
from panelse.errors import DataError
from panelse.files.columns import Columns, Kind, evident_kind
from panelse.files.folders import dataset_files, partitions, refuse_logged_tables
from panelse.files.source import open_table
from panelse.files.table import PLACE, Scanned, as_file_error, field
from panelse.files.typed import typed
from panelse.files.values import numbers
from panelse.formula.expressions import parse_conditions
from panelse.formula.tree import Names
from panelse.options import Reading
from panelse.steps.append import stack_outlines, stack_rows
from panelse.steps.column import Column, Origin
from panelse.steps.data import Data
from panelse.steps.outline import Outline, Slot

# These describe one file. On another they would drop rows or misread dates in silence.
OF_FIRST_FILE = ("filter", "sheet", "date_format", "member", "header", "skip_lines", "keep_lines")


def for_other_files(reading: Reading) -> Reading:
    defaults = Reading()
    return replace(reading, **{name: getattr(defaults, name) for name in OF_FIRST_FILE})


@record
class Source:
    """An open file, or the files that a pattern matches."""

    files: list[Columns]
    parts: list[Outline]  # of each file
    outline: Outline

    @staticmethod
    def open(data: object, reading: Reading, session: Session, now: int) -> "Source":
        condition, files = parse_conditions(reading.filter, "--filter", Names()), []
        for part in _parts(data):
            opening = open_table(part, reading, session.scratch, is_one_of_many=True)
            files.append(session.columns(session.enter_context(opening), reading, condition))
        parts = [
            Outline(it.table.label, {name.strip(): Slot() for name in it.table.names}, now=now)
            for it in files
        ]
        outline = parts[0]
        if len(parts) > 1:
            outline = replace(stack_outlines(parts), label=str(data))
        return Source(files, parts, outline)

    def read(self, time: str | None, notes: list[Note]) -> Data:
        """`time` names the column that --date-format is meant for."""
        parts = []
        for file, outline in zip(self.files, self.parts, strict=True):
            used = {name for name, slot in outline.slots.items() if slot.last_use >= 0}
            with as_file_error(file.table.label):
                parts.append(_read(file, used, time))
            notes += file.notes
        if parts[1:] and sum(part.height for part in parts):
            return replace(stack_rows(parts, notes, is_named=True), label=self.outline.label)
        return parts[0]


def _parts(data: object) -> list[object]:
    """The files of a pattern, unless they are one table whose folders' names are columns."""
    if not isinstance(data, str | os.PathLike):
        return [data]
    name = os.fsdecode(data)
    is_pattern = glob.has_magic(name) and not Path(name).expanduser().exists()
    files = dataset_files(name) if is_pattern else []
    refuse_logged_tables(files, name)
    is_one_table = files and partitions(files) and all(it.suffix == ".parquet" for it in files)
    return list(files) if files and not is_one_table else [data]


def _read(file: Columns, used: Collection[str], time: str | None) -> Data:
    table = file.table
    names = [name.strip() for name in table.names]
    faults = dict(table.unreadable)
    for name in (name for name, count in Counter(names).items() if count > 1):
        text = f"{table.label} has the column {quoted(name)} more than once. Rename one of them."
        faults |= {position: text for position, other in enumerate(names) if other == name}
    readable = [position for position in range(len(names)) if position not in faults]
    if not readable:
        raise DataError(next(iter(faults.values()), f"{table.label} has no columns."))
    positions = [position for position in readable if names[position] in used] or readable[:1]
    heads = dict(zip(positions, table.heads(positions), strict=True))
    amounts = [at for at, head in heads.items() if table.is_untyped and _has_decimals(head)]
    amounts = [at for at in amounts if not (names[at] == time and file.reading.date_format)]
    scanned = table.scan(positions, amounts)

    columns: dict[str, Column | None] = dict.fromkeys(names)
    for position, fault in faults.items():
        empty = pl.Series().extend_constant(None, scanned.height)
        columns[names[position]] = Column(empty, Origin(file, position, fault=fault))
    frame = scanned.frame.collect()
    places = [frame[PLACE]] if PLACE in frame else []
    for position in positions:  # one by one, so that each column of text is let go once it is read
        own = pl.LazyFrame([*places, frame.drop_in_place(field(position))])
        is_time = names[position] == time
        column = _column(file, replace(scanned, frame=own), position, heads[position], is_time)
        columns[names[position]] = column
    file.note_guesses(table.decimal)
    return Data(table.label, columns, scanned.height)


def _has_decimals(head: pl.Series) -> bool:
    """Whether the reader may parse it as floats at once, as it is surely no column of ids."""
    return (
        head.dtype == pl.String
        and bool(head.str.contains(r"^-?[0-9]*\.[0-9]+$").any())
        and evident_kind(head) == Kind.NUMBER
    )


def _column(
    file: Columns, scanned: Scanned, position: int, head: pl.Series, is_time: bool
) -> Column:
    """A stray value is no error yet: the column stays text, until a step needs its numbers."""
    table, reading, origin = file.table, file.reading, Origin(file, position, scanned.unit)
    stored, dtype = pl.col(field(position)), scanned.frame.collect_schema()[field(position)]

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
    if values is not None:
        column = Column(collect(values), origin)
        try:
            if column.values.dtype.is_numeric():
                numbers.refuse_named_codes(table, scanned, {position: values.cast(pl.Float64)})
        except DataError as error:
            return replace(column, origin=origin._replace(fault=str(error)))
        return column

    before = len(file.notes)
    labels = file.labels(scanned, position).cast(pl.String)
    origin, file.notes = origin._replace(notes=tuple(file.notes[before:])), file.notes[:before]
    as_written = pl.when(numbers.trimmed(stored) == labels).then(stored.cast(pl.String))
    return Column(collect(as_written.otherwise(labels)), origin, places)
