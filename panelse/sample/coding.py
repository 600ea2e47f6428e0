"""Counts the values of a label column, and gives each a dense code that holds in every batch.

Labels arrive as the numbers that polars stores for them: days for dates, places for an Enum.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from panelse.engine.batch import Ints
from panelse.engine.levels import tally
from panelse.engine.sums import GroupSums

Stored = NDArray[Any]
Encoder = Callable[[Stored], Ints]


def tally_labels(stored: Stored) -> GroupSums:
    """For each label, its rows and a 1 for this slice."""
    with np.errstate(invalid="ignore"):
        whole = stored.astype(np.intp, copy=False)
    if whole is not stored and (whole != stored).any():
        labels, places = np.unique(stored, return_inverse=True)
        return GroupSums(labels, tally(places).sums)
    found = tally(whole)
    return GroupSums(found.groups.astype(stored.dtype), found.sums)


def restore(stored: Stored, dtype: pl.DataType) -> pl.Series:
    if isinstance(dtype, pl.Enum):
        return dtype.categories.gather(stored).cast(dtype)
    return pl.Series(stored).cast(dtype)


def natural_order(labels: pl.Series) -> Ints:
    """The places of the labels from lowest to highest. Numbers sort as numbers, even as text."""
    if labels.dtype == pl.Enum:
        numbers = labels.cast(pl.String).cast(pl.Float64, strict=False)
        if not numbers.has_nulls():
            return np.argsort(numbers.to_numpy(), kind="stable")
    return np.arange(len(labels))  # a tally is in order already


def encoder(known: Stored) -> Encoder:
    """Maps values that are all among `known` to their places in it."""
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
