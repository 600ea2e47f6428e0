"""The first pass: which rows are usable, which groups they fall in, and their moments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from panelse.engine.batch import Batch, Dimension, Floats, Mask
from panelse.engine.moments import Moments
from panelse.engine.rows import Levels, Rows, Stream
from panelse.engine.runner import LocalRunner, Runner, Scan, fold
from panelse.errors import DataError
from panelse.panel.calendar import Calendar
from panelse.panel.coding import Encoder, encoder, natural_order, restore, tally
from panelse.panel.derived import KEPT
from panelse.wording import quoted

WEIGHT = "weight"


@dataclass(frozen=True)
class Fields:
    """The columns of a prepared table."""

    numbers: Mapping[str, str]  # column → what the user calls it
    keys: Mapping[Dimension, str]  # one-column dimension → column
    weight: str | None  # what the user calls the column WEIGHT, if there is one


@dataclass(frozen=True)
class Census:
    rows: Rows
    labels: Mapping[Dimension, pl.Series]  # by code
    dropped: dict[str, int]  # rows, by the first reason that applies
    moments: Moments


def take_census(
    runner: Runner, scan: Scan, fields: Fields, calendars: Mapping[Dimension, Calendar]
) -> Census | dict[str, int]:
    """The usable rows or, if there are none, only why."""
    dtypes, key_columns = scan.frame.collect_schema(), list(dict.fromkeys(fields.keys.values()))
    scan = replace(scan, frame=scan.frame.with_columns(pl.col(key_columns).to_physical()))
    dropped, masks, tallies, moments = fold(runner, scan, _Survey(fields))
    dropped = {reason: dropped[reason] for reason in sorted(dropped, key=lambda r: -dropped[r])}
    if moments is None:
        return dict(dropped)
    labels, levels, encoders = {}, {}, {}
    for dimension, pile in tallies.items():
        found, periods = pile.merged(), None
        values = restore(found.keys[()], dtypes[fields.keys[dimension]])
        if calendar := calendars.get(dimension):
            periods = pl.select(calendar.period(pl.lit(values))).to_series().to_numpy()
        order = natural_order(values) if periods is None else np.argsort(periods)
        counts, batches = found.values[:, order].astype(np.intp)
        periods = None if periods is None else periods[order]
        levels[dimension] = Levels(counts, batches > 1, np.arange(len(order)), periods)
        labels[dimension] = values.gather(order)
        encoders[dimension] = encoder(found.keys[()][order])

    decode = _Decoder(fields, encoders, masks)
    size = scan.height - sum(int(np.bitwise_count(mask).sum()) for mask in masks.values())
    if len(scan) == 1 and isinstance(runner, LocalRunner):
        rows = Rows(decode(0, scan.batch(0)), levels, size)
    else:
        key_columns += [WEIGHT] * bool(fields.weight)
        no_numbers = replace(decode, fields=replace(fields, numbers={}))
        bare = Stream(runner, scan.select(key_columns), no_numbers) if key_columns else None
        rows = Rows(Stream(runner, scan, decode), levels, size, bare)
    return Census(rows, labels, dropped, moments)


def _matrix(frame: pl.DataFrame, columns: Sequence[str]) -> Floats:
    """Variables × rows, with NaN for null."""
    values = np.empty((len(columns), frame.height))
    for row, column in zip(values, columns, strict=True):
        start = 0
        for chunk in frame.get_column(column).get_chunks():
            row[start : start + len(chunk)] = chunk.to_numpy()
            start += len(chunk)
    return values


@dataclass(frozen=True)
class _Survey:
    fields: Fields

    def __call__(self, number: int, frame: pl.DataFrame) -> tuple[Any, ...]:
        fields = self.fields
        weights = frame[WEIGHT].to_numpy() if fields.weight else None
        batch = Batch(_matrix(frame, list(fields.numbers)), {}, weights)
        out = np.zeros(len(batch), dtype=bool)
        if KEPT in frame.columns:
            out = (~frame[KEPT]).fill_null(False).to_numpy(writable=True)
        dropped: dict[str, int] = {}
        for reason, faulty in self._faults(frame, batch):
            if count := int(np.count_nonzero(faulty & ~out)):
                dropped[reason] = dropped.get(reason, 0) + count
                out |= faulty
        masks = {number: np.packbits(out)} if out.any() else {}
        if out.all():
            return dropped, masks, {}, None
        if masks:
            batch, frame = batch.where(~out), frame.filter(~out)
        if batch.weights is not None and (lowest := batch.weights.min()) < 0:
            raise DataError(
                f"The weight {quoted(fields.weight)} is {lowest:g} in some row. Weights cannot be "
                "negative: drop such rows with --where."
            )
        tallies = {key: tally(frame[column].to_numpy()) for key, column in fields.keys.items()}
        return dropped, masks, tallies, Moments.of(batch)

    def _faults(self, frame: pl.DataFrame, batch: Batch) -> list[tuple[str, Mask]]:
        faults = []
        if KEPT in frame.columns:
            faults.append(("a value missing for --where", frame[KEPT].is_null().to_numpy()))
        with np.errstate(all="ignore"):
            all_finite = np.isfinite(batch.values.sum())
        if not all_finite:
            names, finite = self.fields.numbers.values(), np.isfinite(batch.values)
            faults += [(f"{name} missing", ~row) for name, row in zip(names, finite, strict=True)]
        for (name,), column in self.fields.keys.items():
            if frame[column].has_nulls():
                faults.append((f"{name} missing", frame[column].is_null().to_numpy()))
        if batch.weights is not None:
            faults.append((f"{self.fields.weight} missing", ~np.isfinite(batch.weights)))
            faults.append(("zero weight", batch.weights == 0))
        return faults


@dataclass(frozen=True)
class _Decoder:
    """Turns a batch of the table into arrays. One bit a row remembers the census's verdict."""

    fields: Fields
    encoders: Mapping[Dimension, Encoder]
    masks: Mapping[int, NDArray[np.uint8]]

    def __call__(self, number: int, frame: pl.DataFrame) -> Batch:
        if number in self.masks:
            frame = frame.filter(np.unpackbits(self.masks[number], count=frame.height) == 0)
        keys = {
            key: self.encoders[key](frame[column].to_numpy())
            for key, column in self.fields.keys.items()
        }
        weights = frame[WEIGHT].to_numpy() if self.fields.weight else None
        return Batch(_matrix(frame, list(self.fields.numbers)), keys, weights)
