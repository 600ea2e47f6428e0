"""The files that a pattern matches, as one table whose rows are theirs in turn."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from panelse.common.messages import Note
from panelse.common.scratch import Scratch
from panelse.errors import DataError
from panelse.files.column import Column, Origin, table_of
from panelse.files.columns import Columns
from panelse.files.kinds import kind_of
from panelse.files.stacking import aligned, notes_on_lacking, stacked
from panelse.files.table import Remarks, Table, as_file_error, repeated_name
from panelse.files.text.clean_file import are_plain_rows
from panelse.files.text.delimited import text_table
from panelse.files.text.layout import HEAD_LINES, guess_layout
from panelse.files.whole_columns import read_columns
from panelse.options import Reading

_MANY = 20  # files. Fewer are read one by one, so that an error names its file and its line
_SMALL_BYTES = 4 << 20


def joined_text(
    files: Sequence[Path], label: str, reading: Reading, scratch: Scratch
) -> Table | None:
    """Many small text files as one, if each is the same header over nothing but plain rows.

    Opening a file takes far longer than reading its few rows.
    """
    has_line_flags = reading.header or reading.skip_lines or reading.keep_lines or reading.sheet
    if len(files) < _MANY or has_line_flags or reading.encoding or kind_of(files[0]) != "text":
        return None
    if any(file.stat().st_size > _SMALL_BYTES for file in files):
        return None
    first = files[0].read_bytes()
    lines = first.decode("utf-8-sig", "replace").splitlines(keepends=True)[:HEAD_LINES]
    if len(lines) < 2 or (layout := guess_layout(lines, label, reading)).header.last_line != 1:
        return None
    header, path = first[: first.find(b"\n") + 1], scratch.new_path()
    with path.open("wb") as whole:
        whole.write(header)
        for file in files:
            content = file.read_bytes()
            rows = content[len(header) :].rstrip(b"\r\n") + b"\n"
            if not (header and content.startswith(header) and are_plain_rows(rows, layout)):
                return None
            whole.write(rows)
    return text_table(path, f"{label}, as one file", reading, scratch)


def stacked_table(files: Sequence[Columns], label: str) -> Table:
    """Any files, by the names of their columns. All their columns are read into memory."""
    parts, notes = [], list[Note]()
    for file in files:
        with as_file_error(file.table.label):
            parts.append(read_named(file, [name.strip() for name in file.table.names]))
        notes += file.notes
    names, faults = aligned([columns for columns, _ in parts]), {}
    whole: dict[str, Column | None] = {}
    for position, (name, own) in enumerate(names.items()):
        pieces = [it[own[i]] if i in own else height for i, (it, height) in enumerate(parts)]
        try:
            whole[name] = stacked(name, pieces, notes).without_strays(name)
        except DataError as error:  # which matters only if the column is used
            whole[name], faults[position] = None, f"{label}: {error}"
    notes += notes_on_lacking(names, [file.table.label for file in files])
    table = table_of(label, whole, sum(height for _, height in parts))
    remarks = Remarks(notes=list(dict.fromkeys(notes)))
    return replace(table, unreadable={**table.unreadable, **faults}, remarks=remarks)


def read_named(
    file: Columns, used: Collection[str], time: str | None = None
) -> tuple[dict[str, Column], int]:
    """The columns that are used, those that cannot be read, and the number of rows.

    `time` names the column that --date-format is meant for.
    """
    table = file.table
    names = [name.strip() for name in table.names]
    faults = dict(table.unreadable)
    for name in (name for name, count in Counter(names).items() if count > 1):
        positions = [position for position, other in enumerate(names) if other == name]
        faults |= dict.fromkeys(positions, str(repeated_name(name, table, positions)))
    readable = [position for position in range(len(names)) if position not in faults]
    if not readable:
        raise DataError(next(iter(faults.values()), f"{table.label} has no columns."))
    positions = [position for position in readable if names[position] in used] or readable[:1]
    is_formatted = time in names and file.reading.date_format
    read = dict(read_columns(file, positions, names.index(time or "") if is_formatted else None))
    height = len(read[positions[0]].values)
    for position, fault in faults.items():
        empty = pl.Series().extend_constant(None, height)
        read[position] = Column(empty, Origin(file, position, fault=fault))
    return {names[position]: read[position] for position in sorted(read)}, height
