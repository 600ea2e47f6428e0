"""Streams the input's rows, and the columns that a model adds, into one Parquet or CSV file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import IO, NamedTuple

import numpy as np
import polars as pl

from panelse.common.messages import Note, listed, quoted
from panelse.common.progress import track
from panelse.engine.batch import Batch, Dimension, Floats, Mask
from panelse.engine.scan import Scan, slice_edges
from panelse.errors import DataError, UsageError
from panelse.report.atomic_write import AtomicWriter
from panelse.report.writers.csv_json import with_apostrophes
from panelse.sample.estimation_sample import Sample
from panelse.sample.plan import NUMBER
from panelse.sample.sampler import Sampler
from panelse.saved.destination import Destination
from panelse.saved.input_columns import input_columns

Added = Callable[[Batch, Mask], Mapping[str, Floats | Mask]]
"""A model's columns for any rows, given which of them are in its sample."""


class Prediction(NamedTuple):
    sample: Sample
    added: Added
    dimensions: Sequence[Dimension] = ()  # whose codes `added` needs, beside the model's own


_SPARE_WIDTH = 4  # a slice is held several times over on its way out


def save_rows(
    to: Destination, sampler: Sampler, predictions: Sequence[Prediction], by: Dimension = ()
) -> list[Note]:
    """With `by`, there is a prediction for each of its groups, and a row gets that of its own."""
    source_rows, design = predictions[0].sample.source_rows, predictions[0].sample.design
    assert source_rows is not None
    inputs, names, notes = input_columns(sampler, source_rows.labelled, flat=to.is_csv)
    height = source_rows.scan.height
    width = _SPARE_WIDTH * (len(names) + len(design.names))
    edges = slice_edges(height, width, row_groups=sampler.table.row_groups)
    own, model = Scan(inputs, edges), replace(source_rows.scan, edges=edges)
    lets = source_rows.lets and replace(source_rows.lets, edges=edges)
    in_sample = _in_sample([it.sample for it in predictions], height)
    predictors = [_predictor(prediction, by) for prediction in predictions]

    def piece(number: int) -> pl.DataFrame:
        frame, columns = model.slice(number), dict[str, Floats | Mask]()
        for predict in predictors:
            positions, found = predict(frame, in_sample[edges[number] : edges[number + 1]])
            for name, values in found.items():
                if name not in columns:
                    columns[name] = np.full(frame.height, False if values.dtype == bool else np.nan)
                columns[name][positions] = values
        new = [_as_series(name, values) for name, values in columns.items()]
        if lets is not None:
            named = zip(sampler.setup.names.lets, lets.slice(number), strict=True)
            new[:0] = [column.alias(name) for name, column in named]
        new = [column.alias(to.prefix + column.name) for column in new]
        _refuse_clashes(names, [column.name for column in new])
        kept = zip(names, own.slice(number), strict=True)
        return pl.DataFrame([*(column.alias(name) for name, column in kept), *new])

    pieces = track(map(piece, range(len(own))), "Saving rows", len(own))
    with AtomicWriter() as drafts, drafts.open(to.path) as file:
        return notes + (_write_csv if to.is_csv else _write_parquet)(pieces, file)


def _predictor(
    prediction: Prediction, by: Dimension
) -> Callable[[pl.DataFrame, Mask], tuple[Mask | slice, Mapping[str, Floats | Mask]]]:
    """For a slice of the file: which of its rows are this model's, and their columns."""
    sample, added, dimensions = prediction
    source_rows, design = sample.source_rows, sample.design
    assert source_rows is not None
    factors = [(factor,) for factor in design.labels]
    coders = source_rows.coders(sample.rows, {*factors, *design.effects, *dimensions})
    group = source_rows.coders(sample.rows, [by] if by else [])

    def predict(
        frame: pl.DataFrame, in_sample: Mask
    ) -> tuple[Mask | slice, Mapping[str, Floats | Mask]]:
        positions: Mask | slice = slice(None)
        if by:
            positions = source_rows.codes(frame, group)[by] >= 0
            frame = frame.filter(positions)
        batch = source_rows.batch(frame, coders)
        with np.errstate(all="ignore"):
            for slopes in design.slopes:
                batch = slopes(batch)
            return positions, added(batch, in_sample[positions])

    return predict


def _in_sample(samples: Sequence[Sample], height: int) -> Mask:
    in_sample = np.zeros(height, dtype=bool)
    for rows in (sample.rows.keys_only() for sample in samples):
        for numbers in rows.fold(lambda batch: [batch.carried[NUMBER].astype(np.uint32)]):
            in_sample[numbers] = True
    return in_sample


def _as_series(name: str, values: Floats | Mask) -> pl.Series:
    if values.dtype == bool:
        return pl.Series(name, values).cast(pl.Int8)
    return pl.Series(name, np.where(np.isfinite(values), values, np.nan), nan_to_null=True)


def _refuse_clashes(old: Sequence[str], new: Sequence[str]) -> None:
    taken = {name.casefold() for name in old}
    if clashes := [quoted(name) for name in new if name.casefold() in taken]:
        raise DataError(
            f"--save would add {listed(clashes)}, which the input already has. Rename the new "
            "columns with a --prefix of their own."
        )
    if twice := [quoted(name) for name in dict.fromkeys(new) if new.count(name) > 1]:
        raise UsageError(f"--save adds {listed(twice)} itself. Give that --let another name.")


def _write_csv(pieces: Iterator[pl.DataFrame], file: IO[bytes]) -> list[Note]:
    changed: dict[str, None] = {}
    for number, piece in enumerate(pieces):
        piece, columns = with_apostrophes(piece)
        file.write(piece.write_csv(include_header=not number).encode())
        changed |= dict.fromkeys(columns)
    text = (
        "text that a spreadsheet would run as a formula was given a leading apostrophe. Parquet "
        "keeps it as it is."
    )
    return [Note(f"In {listed(changed)}, {text}")] if changed else []


def _write_parquet(pieces: Iterator[pl.DataFrame], file: IO[bytes]) -> list[Note]:
    import pyarrow.parquet

    first = next(pieces).to_arrow()
    repeating = [
        column.name for column in first.schema if not pyarrow.types.is_floating(column.type)
    ]
    with pyarrow.parquet.ParquetWriter(file, first.schema, use_dictionary=repeating) as writer:
        writer.write_table(first)
        for piece in pieces:
            writer.write_table(piece.to_arrow())
    return []
