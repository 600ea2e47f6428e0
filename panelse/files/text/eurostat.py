"""Eurostat's downloads, which write : for a missing value and put flags after numbers: 12.3 p."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import polars as pl

from panelse.common.messages import Note, quoted
from panelse.files.table import Scanned, Table, field

_CORNER = re.compile(r"[\w,]+\\(?:TIME_PERIOD|time|geo)")  # as in freq,unit,geo\TIME_PERIOD
_SOURCE = re.compile(r"(?i)\[ESTAT\]|^(?:data )?source(?: of data)?\W+Eurostat|^Special values?:?$")
_ABSENT = r"^\s*:(?: [a-z@]{1,4})?\s*$"
_FLAGGED = r"^\s*(-?[0-9]+(?:\.[0-9]+)?) [bcdefmnprsuz@]{1,4}\s*$"


def has_eurostat_corner(names: Sequence[str]) -> bool:
    return _CORNER.fullmatch(names[0].strip()) is not None


def without_flags(table: Table) -> Table:
    """The table with plain numbers, if its corner cell or its prose proves it to be Eurostat's."""
    has_corner = has_eurostat_corner(table.names)
    if not (has_corner or any(map(_SOURCE.search, table.remarks.prose))):
        return table

    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        scanned = table.scan(positions, ())
        for position in positions:
            _note_flags(table, scanned, position)
        plain = (_plain(pl.col(field(it))).alias(field(it)) for it in positions)
        return replace(scanned, frame=scanned.frame.with_columns(plain))

    def heads(positions: Sequence[int]) -> list[pl.Series]:
        return [pl.select(_plain(pl.lit(it))).to_series() for it in table.heads(positions)]

    return replace(table, scan=scan, heads=heads, decimal="." if has_corner else table.decimal)


def _plain(cells: pl.Expr) -> pl.Expr:
    return cells.str.replace(_ABSENT, "").str.replace(_FLAGGED, "${1}")


def _note_flags(table: Table, scanned: Scanned, position: int) -> None:
    remarks, guess = table.remarks, "Eurostat's : as missing"
    if guess not in remarks.guesses:
        remarks.guesses.append(guess)
    start = f"{table.label} has Eurostat's flags after some numbers"
    if any(note.text.startswith(start) for note in remarks.notes):
        return
    if found := scanned.find(position, pl.col(field(position)).str.contains(_FLAGGED)):
        example = f"{quoted(str(found[1]).strip())} in {found[0]}"
        remarks.notes.append(Note(f"{start}, such as {example}. The numbers were read alone."))
