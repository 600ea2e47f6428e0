"""The input's own columns, in a form that the next command reads alike without any flag."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import polars as pl

from panelse.common.messages import Note, listed, quoted
from panelse.errors import DataError
from panelse.files.columns import Columns
from panelse.files.table import Scanned, field
from panelse.files.typed import has_other_marks, typed
from panelse.files.values import numbers
from panelse.files.values.kinds import Sort, sort_of
from panelse.sample.sampler import Sampler


class Inputs(NamedTuple):
    frame: pl.LazyFrame
    names: list[str]  # as the user knows them
    notes: list[Note]


def input_columns(sampler: Sampler, labelled: Collection[int], flat: bool) -> Inputs:
    """The input's columns to save. `labelled` ones stay as written, and `flat` suits CSV."""
    table = sampler.table
    names = [name.strip() for name in table.names]
    readable = [at for at in range(len(names)) if at not in table.unreadable]
    readable = [at for at in readable if names.index(names[at]) == at]
    scanned = table.scan(readable, ())
    schema = scanned.frame.collect_schema()
    if flat:
        readable = [at for at in readable if not is_bulky(schema[field(at)])]
    values: dict[int, pl.Expr] = {}
    for position, head in zip(readable, table.heads(readable), strict=True):
        column, dtype = pl.col(field(position)), schema[field(position)]
        if numbers.is_text(dtype):
            if (read := _from_text(sampler, scanned, position, head, position in labelled)) is None:
                continue
            column = read
        elif dtype.is_numeric():
            column = numbers.without_codes(column, table.codes(position), dtype)
            # In CSV a 32-bit 0.1 would be printed short, and read back as another number.
            column = column.cast(pl.Float64) if flat and dtype.is_float() else column
        values[position] = column.alias(field(position))
    frame = scanned.frame.select(values.values())
    # The saved file has no prose to warn of its missing codes.
    types = dict(zip(values, frame.collect_schema().dtypes(), strict=True))
    amounts = {at: value.cast(pl.Float64) for at, value in values.items() if types[at].is_numeric()}
    numbers.refuse_named_codes(table, scanned, amounts)
    notes = note_on_left_out([name for at, name in enumerate(names) if at not in values])
    return Inputs(frame, [names[at] for at in values], notes)


def note_on_left_out(names: Sequence[str]) -> list[Note]:
    text = "named twice, or with values that cannot be read or written"
    advice = "panelse describe shows each column's fault."
    return (
        [Note(f"--save left out {listed(map(quoted, names))}: {text}. {advice}")] if names else []
    )


def is_bulky(dtype: pl.DataType) -> bool:
    """Whether CSV cannot hold it."""
    return dtype.is_nested() or dtype in (pl.Binary, pl.Object, pl.Duration)


def _from_text(
    sampler: Sampler, scanned: Scanned, position: int, head: pl.Series, is_label: bool
) -> pl.Expr | None:
    """A text column as dates, numbers or labels. None if it could be misread as written."""
    table, reading = sampler.table, sampler.setup.options.reading
    columns = Columns(table, reading, sampler.scratch, sampler.runner.distinct)
    time = sampler.panel.time or ()
    is_time = any(table.has(name) and table.position(name) == position for name in time)
    try:
        if (values := typed(columns, scanned, position, head, is_time, is_label)) is not None:
            return values
    except DataError:  # it stays as written, for the next command to judge
        if sort_of(head) is Sort.NUMBER and not is_label and has_other_marks(columns):
            return None
    return columns.labels(scanned, position).cast(pl.String)
