"""The first pass over the rows: which are complete, which groups they are in, and their moments.

Each group gets a dense code that holds in every batch. Labels arrive as the numbers that polars
stores for them: days for dates, and positions for an Enum.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from panelse.common.messages import quoted
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, Ints, Mask
from panelse.engine.levels import Levels, tally
from panelse.engine.moments import Moments
from panelse.engine.rows import Reader, Rows
from panelse.engine.runner import Runner
from panelse.engine.scan import Scan
from panelse.engine.sums import GroupSums, PendingSums, add
from panelse.errors import DataError
from panelse.panel.calendar import Calendar
from panelse.panel.variables import KEPT

WEIGHT = "weight"

Stored = NDArray[Any]
Encoder = Callable[[Stored], Ints]


@record
class SampleColumns:
    """The columns of a sample's table, by their role."""

    numbers: Mapping[str, str]  # column → what the user calls it
    keys: Mapping[Dimension, str]  # one-column dimension → column
    weight: str | None  # what the user calls the column WEIGHT, if there is one
    carried: Mapping[str, str] = field(default_factory=dict)  # as `numbers`, for `Batch.carried`

    @property
    def columns(self) -> list[str]:
        weight = [WEIGHT] if self.weight else []
        return [*self.numbers, *self.carried, *weight, *dict.fromkeys(self.keys.values())]


@record
class FirstPass:
    rows: Rows
    labels: Mapping[Dimension, pl.Series]  # by code
    dropped: dict[str, int]  # rows, by the first reason that applies
    moments: Moments


def run_first_pass(
    runner: Runner,
    scan: Scan,
    fields: SampleColumns,
    calendars: Mapping[Dimension, Calendar],
    hold: bool,
) -> FirstPass | dict[str, int]:
    """The complete rows or, if there are none, the counts of those dropped.

    With `hold`, the rows stay in memory and are not read again.
    """
    dtypes, keys = scan.whole().collect_schema(), list(dict.fromkeys(fields.keys.values()))
    scan = scan.select(pl.col(name).to_physical() if name in keys else name for name in dtypes)
    found = runner.total(_SlicePass(scan, fields, hold), len(scan))
    dropped = dict(sorted(found.dropped.items(), key=lambda item: -item[1]))
    if found.moments is None:
        return dropped
    labels, levels, encoders = {}, {}, {}
    for dimension, pile in found.tallies.items():
        tally, periods = pile.merged(), None
        values = restore(tally.groups, dtypes[fields.keys[dimension]])
        if calendar := calendars.get(dimension):
            periods = pl.select(calendar.period(pl.lit(values))).to_series().to_numpy()
        order = natural_order(values) if periods is None else np.argsort(periods)
        counts, slices = tally.sums[:, order].astype(np.intp)
        periods = None if periods is None else periods[order]
        levels[dimension] = Levels(counts, slices > 1, np.arange(len(order)), periods)
        labels[dimension] = values.gather(order)
        encoders[dimension] = encoder(tally.groups[order])

    def reader(scan: Scan, fields: SampleColumns) -> Reader:
        masks = found.masks

        def read(number: int) -> Batch:
            frame = scan.slice(number)
            if number in masks:
                frame = frame.filter(np.unpackbits(masks[number], count=frame.height) == 0)
            return _encoded(as_batch(frame, fields), encoders)

        return read

    size = scan.height - sum(int(np.bitwise_count(mask).sum()) for mask in found.masks.values())
    rows = Rows(reader(scan, fields), len(scan), levels, size, runner)
    if hold:
        batches = found.batches
        read = [_encoded(batch, encoders) for batch in batches].__getitem__
        rows = replace(rows, read=read, slices=len(batches), is_held=True)
    elif keys or fields.carried:
        bare = replace(fields, numbers={})
        rows = replace(rows, read_keys=reader(scan.select(bare.columns), bare))
    return FirstPass(rows, labels, dropped, found.moments)


def as_batch(frame: pl.DataFrame, fields: SampleColumns) -> Batch:
    """A slice as a batch, whose keys are still the stored labels and not yet codes."""
    keys = {key: frame[column].to_numpy() for key, column in fields.keys.items()}
    weights = frame[WEIGHT].to_numpy() if fields.weight else None
    carried: dict[str | Dimension, Floats] = {
        name: frame[name].to_numpy() for name in fields.carried
    }
    return Batch(_matrix(frame, list(fields.numbers)), keys, weights, carried)


def _encoded(batch: Batch, encoders: Mapping[Dimension, Encoder]) -> Batch:
    return replace(batch, keys={key: encoders[key](stored) for key, stored in batch.keys.items()})


def _matrix(frame: pl.DataFrame, columns: Sequence[str]) -> Floats:
    """Variables × rows, with NaN for null."""
    values = np.empty((len(columns), frame.height))
    for row, column in zip(values, columns, strict=True):
        start = 0
        for chunk in frame.get_column(column).get_chunks():
            row[start : start + len(chunk)] = chunk.to_numpy()
            start += len(chunk)
    return values


@record
class _SliceSummary:
    dropped: dict[str, int]
    masks: dict[int, NDArray[np.uint8]]  # by slice, one bit for each row that is not used
    tallies: dict[Dimension, PendingSums[GroupSums]]
    moments: Moments | None
    batches: list[Batch]

    def __add__(self, other: "_SliceSummary") -> "_SliceSummary":
        return _SliceSummary(*map(add, vars(self).values(), vars(other).values()))


@record
class _SlicePass:
    """The first pass over one slice. A dropped row counts under the first reason that applies."""

    scan: Scan
    fields: SampleColumns
    hold: bool

    def __call__(self, number: int) -> _SliceSummary:
        """One slice: the rows that go and why, and the others' groups and cross-products."""
        fields, frame = self.fields, self.scan.slice(number)
        batch = as_batch(frame, replace(fields, keys={}))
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
            return _SliceSummary(dropped, masks, {}, None, [])
        if masks:
            batch, frame = batch.where(~out), frame.filter(~out)
        if batch.weights is not None and (lowest := batch.weights.min()) < 0:
            raise DataError(
                f"The weight {quoted(fields.weight)} is {lowest:g} in some row. Weights cannot be "
                "negative: drop such rows with --where."
            )
        keys = {key: frame[column].to_numpy() for key, column in fields.keys.items()}
        tallies = {key: PendingSums(tally_labels(stored)) for key, stored in keys.items()}
        held = [replace(batch, keys=keys)] if self.hold else []
        return _SliceSummary(dropped, masks, tallies, Moments.of(batch), held)

    def _faults(self, frame: pl.DataFrame, batch: Batch) -> list[tuple[str, Mask]]:
        """Each reason to drop a row, with the rows that it applies to. The first one counts."""
        faults = []
        if KEPT in frame.columns:
            faults.append(("a value missing for --where", frame[KEPT].is_null().to_numpy()))
        with np.errstate(all="ignore"):
            all_finite = np.isfinite(batch.values.sum())
        if not all_finite:
            names, finite = self.fields.numbers.values(), np.isfinite(batch.values)
            faults += [(f"{name} missing", ~row) for name, row in zip(names, finite, strict=True)]
        for column, name in self.fields.carried.items():
            faults.append((f"{name} missing", ~np.isfinite(batch.carried[column])))
        for (name,), column in self.fields.keys.items():
            if frame[column].has_nulls():
                faults.append((f"{name} missing", frame[column].is_null().to_numpy()))
        if batch.weights is not None:
            faults.append((f"{self.fields.weight} missing", ~np.isfinite(batch.weights)))
            faults.append(("zero weight", batch.weights == 0))
        return faults


def tally_labels(stored: Stored) -> GroupSums:
    """For each label, its rows and a 1 for this slice."""
    with np.errstate(invalid="ignore"):
        whole = stored.astype(np.intp, copy=False)
    if whole is not stored and (whole != stored).any():
        labels, positions = np.unique(stored, return_inverse=True)
        return GroupSums(labels, tally(positions).sums)
    found = tally(whole)
    return GroupSums(found.groups.astype(stored.dtype), found.sums)


def restore(stored: Stored, dtype: pl.DataType) -> pl.Series:
    if isinstance(dtype, pl.Enum):
        return dtype.categories.gather(stored).cast(dtype)
    return pl.Series(stored).cast(dtype)


def natural_order(labels: pl.Series) -> Ints:
    """The positions of the labels from lowest to highest. Numbers sort as numbers, even as text."""
    if labels.dtype == pl.Enum:
        numbers = labels.cast(pl.String).cast(pl.Float64, strict=False)
        if not numbers.has_nulls():
            return np.argsort(numbers.to_numpy(), kind="stable")
    return np.arange(len(labels))  # a tally is in order already


def encoder(known: Stored) -> Encoder:
    """Maps values that are all among `known` to their positions in it."""
    low, high = known.min().item(), known.max().item()
    if (known % 1 == 0).all() and -(2**52) < low <= high < min(2**52, low + (1 << 22)):
        table = np.zeros(int(high - low) + 1, dtype=np.intp)
        table[known.astype(np.intp) - int(low)] = np.arange(len(known))
        if np.array_equal(table, np.arange(len(table))):
            if not low:
                return lambda stored: stored.astype(np.intp, copy=False)
            return lambda stored: stored.astype(np.intp, copy=False) - int(low)
        return lambda stored: table.take(stored.astype(np.intp, copy=False) - int(low))
    order = np.argsort(known)
    ranked = known[order]
    return lambda stored: order[np.searchsorted(ranked, stored)]
