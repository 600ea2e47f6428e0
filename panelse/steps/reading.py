"""Opens the files of a data set, and reads those of their columns that are used."""

import glob
import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from panelse.commands.session import Session
from panelse.common.messages import Note, printable
from panelse.common.records import record
from panelse.common.scratch import Scratch
from panelse.files.columns import Columns
from panelse.files.folders import dataset_files, partitions, refuse_logged_tables
from panelse.files.several_files import joined_text, read_named
from panelse.files.source import open_table
from panelse.files.table import as_file_error
from panelse.formula.expressions import parse_conditions
from panelse.formula.tree import Names
from panelse.options import Reading
from panelse.steps.append import stack_outlines, stack_rows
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
        for part in _parts(data, reading, session.scratch):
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


def _parts(data: object, reading: Reading, scratch: Scratch) -> list[object]:
    """The files of a pattern, unless they are one table whose folders' names are columns."""
    if not isinstance(data, str | os.PathLike):
        return [data]
    name = os.fsdecode(data)
    is_pattern = glob.has_magic(name) and not Path(name).expanduser().exists()
    files = dataset_files(name) if is_pattern else []
    refuse_logged_tables(files, name)
    is_one_table = files and partitions(files) and all(it.suffix == ".parquet" for it in files)
    if is_one_table or not files:
        return [data]
    with as_file_error(label := printable(name)):
        joined = joined_text(files, label, reading, scratch)
    return [joined] if joined else list(files)


def _read(file: Columns, used: Collection[str], time: str | None) -> Data:
    read, height = read_named(file, used, time)
    names = (name.strip() for name in file.table.names)
    return Data(file.table.label, {name: read.get(name) for name in names}, height)
