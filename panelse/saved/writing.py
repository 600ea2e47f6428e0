"""Streams the input's rows, and the columns that a model adds, into one Parquet or CSV file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import IO, NamedTuple

import numpy as np
import polars as pl

from panelse.common.messages import Note, listed, quoted
from panelse.common.progress import track
from panelse.engine.batch import Batch, Dimension, Floats, Ints, Mask
from panelse.engine.runner import in_order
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
    source_rows = predictions[0].sample.source_rows
    assert source_rows is not None
    inputs, names, notes = input_columns(sampler, source_rows.labelled, flat=to.is_csv)
    edges = _edges(sampler, predictions[0].sample, len(names))
    own, added = Scan(inputs, edges), _added_columns(predictions, by, edges)
    lets = source_rows.lets and replace(source_rows.lets, edges=edges)

    def piece(number: int) -> pl.DataFrame:
        new = added(number)
        if lets is not None:
            named = zip(sampler.setup.names.lets, lets.slice(number), strict=True)
            new[:0] = [column.alias(name) for name, column in named]
        new = [column.alias(to.prefix + column.name) for column in new]
        _refuse_clashes(names, [column.name for column in new])
        kept = zip(names, own.slice(number), strict=True)
        return pl.DataFrame([*(column.alias(name) for name, column in kept), *new])

    # The next pieces are made while one is written.
    pieces = in_order(piece, range(len(own)), sampler.setup.options.execution.threads)
    return notes + write_rows(to, track(pieces, "Saving rows", len(own)))


def predicted_columns(
    sampler: Sampler, predictions: Sequence[Prediction], by: Dimension = ()
) -> pl.DataFrame:
    """What `save_rows` would add to the input, in memory."""
    edges = _edges(sampler, predictions[0].sample, 0)
    added = _added_columns(predictions, by, edges)
    return pl.concat(pl.DataFrame(added(number)) for number in range(len(edges) - 1))


def write_rows(to: Destination, pieces: Iterator[pl.DataFrame]) -> list[Note]:
    with AtomicWriter() as drafts, drafts.open(to.path) as file:
        return write_csv(pieces, file.write) if to.is_csv else _write_parquet(pieces, file)


def _edges(sampler: Sampler, sample: Sample, more_columns: int) -> list[int]:
    assert sample.source_rows is not None
    width = _SPARE_WIDTH * (more_columns + len(sample.design.names))
    return slice_edges(sample.source_rows.scan.height, width, row_groups=sampler.table.row_groups)


def _added_columns(
    predictions: Sequence[Prediction], by: Dimension, edges: Sequence[int]
) -> Callable[[int], list[pl.Series]]:
    """Gives the models' columns for the slice with a given number."""
    source_rows = predictions[0].sample.source_rows
    assert source_rows is not None
    model = replace(source_rows.scan, edges=edges)
    in_sample = _in_sample([it.sample for it in predictions], model.height)
    predictors, parts_of = list(map(_predictor, predictions)), _parts(predictions, by)

    def added(number: int) -> list[pl.Series]:
        frame, columns = model.slice(number), dict[str, Floats | Mask]()
        is_in_sample = in_sample[edges[number] : edges[number + 1]]
        for predict, positions in zip(predictors, parts_of(frame), strict=True):
            for name, values in predict(frame[positions], is_in_sample[positions]).items():
                if name not in columns:
                    columns[name] = np.full(frame.height, False if values.dtype == bool else np.nan)
                columns[name][positions] = values
        return [_as_series(name, values) for name, values in columns.items()]

    return added


def _parts(
    predictions: Sequence[Prediction], by: Dimension
) -> Callable[[pl.DataFrame], Sequence[Ints | slice]]:
    """For a slice of the file: the rows of each model, which are those of its group of `by`."""
    source_rows = predictions[0].sample.source_rows
    assert source_rows is not None
    if not by:
        return lambda _: [slice(None)] * len(predictions)
    labels = pl.concat(source_rows.coders(it.sample.rows, [by])[by] for it in predictions)
    coders = {by: labels.drop("code").with_row_index("code")}

    def parts(frame: pl.DataFrame) -> Sequence[Ints]:
        codes = source_rows.codes(frame, coders)[by]
        order = np.argsort(codes, kind="stable")
        return np.split(order, np.searchsorted(codes[order], range(len(predictions))))[1:]

    return parts


def _predictor(
    prediction: Prediction,
) -> Callable[[pl.DataFrame, Mask], Mapping[str, Floats | Mask]]:
    """Gives a model's columns for some of the file's rows."""
    sample, added, dimensions = prediction
    source_rows, design = sample.source_rows, sample.design
    assert source_rows is not None
    factors = [(factor,) for factor in design.labels]
    coders = source_rows.coders(sample.rows, {*factors, *design.effects, *dimensions})

    def predict(frame: pl.DataFrame, in_sample: Mask) -> Mapping[str, Floats | Mask]:
        batch = source_rows.batch(frame, coders)
        with np.errstate(all="ignore"):
            for slopes in design.slopes:
                batch = slopes(batch)
            return added(batch, in_sample)

    return predict


def _in_sample(samples: Sequence[Sample], height: int) -> Mask:
    if sum(sample.rows.size for sample in samples) == height:
        return np.ones(height, dtype=bool)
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


def write_csv(pieces: Iterator[pl.DataFrame], write: Callable[[bytes], object]) -> list[Note]:
    changed: dict[str, None] = {}
    for number, piece in enumerate(pieces):
        piece, columns = with_apostrophes(piece)
        write(piece.write_csv(include_header=not number).encode())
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
    with pyarrow.parquet.ParquetWriter(
        file, first.schema, use_dictionary=repeating, write_statistics=repeating
    ) as writer:
        writer.write_table(first)
        for piece in pieces:
            writer.write_table(piece.to_arrow())
    return []
