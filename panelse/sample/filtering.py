"""--filter: a table without some of its rows, as if the file had never held them."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import polars as pl

from panelse.common.messages import Note, counted
from panelse.common.scratch import Scratch
from panelse.errors import DataError
from panelse.files.columns import Columns
from panelse.files.table import PLACE, Scanned, Table, field, spelling_field
from panelse.files.values.identifiers import Distinct
from panelse.formula.compiler import Compiler
from panelse.formula.tree import Names, Node
from panelse.options import Reading, all_of
from panelse.panel.variables import KEPT, apply_operations, row_by_row
from panelse.sample.plan import add_condition


def filtered(
    table: Table, condition: Node, reading: Reading, scratch: Scratch, distinct: Distinct
) -> Table:
    """Each scan of it reads the condition's columns too, and keeps the rows that meet it."""

    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        columns = Columns(table, reading, scratch, distinct)
        compiler = Compiler(columns, Names())
        add_condition(compiler, condition)
        needed = {*positions, *columns.positions}
        as_written = (set(positions) - set(numbers)) | columns.labelled
        whole = table.scan(sorted(needed), needed - as_written)
        frame = whole.placed().with_columns(columns.read(whole)[0])
        frame = apply_operations(
            frame, row_by_row(compiler, frame, None, columns.notes), None, [KEPT]
        )

        counts = frame.select(pl.col(KEPT).sum(), unknown=pl.col(KEPT).null_count())
        height, unknown = counts.collect().row(0)
        if not height:
            raise DataError(
                f"No rows are left: none meets --filter {all_of(reading.filter)}. Loosen it."
            )
        table.remarks.notes += columns.notes
        if unknown:
            text = f"Dropped {counted(unknown, 'row')} with a value missing for --filter."
            text += " To keep such rows, add | missing(COLUMN) to it."
            table.remarks.notes.append(Note(text, loss=True))
        spellings = [it for it in map(spelling_field, positions) if it in frame.collect_schema()]
        kept = frame.filter(KEPT).select(PLACE, *map(field, positions), *spellings)
        # Without a copy, finding the nth row that is kept means reading all those before it.
        return Scanned(scratch.hold(kept, height) if scratch.shared else kept, height, whole.unit)

    return replace(table, scan=scan, row_groups=tuple)
