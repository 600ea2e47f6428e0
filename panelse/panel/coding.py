"""Gives each value of a label column a dense code, the same in every batch."""

from collections.abc import Callable

import numpy as np
import polars as pl

from panelse.engine.batch import Ints

Encoder = Callable[[pl.Series], Ints]


def natural_order(labels: pl.Series) -> pl.Series:
    """The places of the labels from lowest to highest. Numbers sort as numbers, even as text."""
    if labels.dtype != pl.String:
        return labels.arg_sort()
    numbers = labels.cast(pl.Float64, strict=False)
    if numbers.has_nulls():
        return labels.arg_sort()
    pairs = pl.DataFrame({"number": numbers, "text": labels})
    return pairs.select(pl.arg_sort_by("number", "text")).to_series()


def encoder(labels: pl.Series) -> Encoder:
    """Maps a column whose values are all among `labels` to their places in it."""
    if labels.dtype == pl.String:
        enum = pl.Enum(labels)
        return lambda column: column.cast(enum).to_physical().to_numpy().astype(np.intp)
    known = labels.to_physical().to_numpy()
    low, high = known.min().item(), known.max().item()
    if (known % 1 == 0).all() and low > -(2**52) and high < min(2**52, low + (1 << 22)):
        table = np.zeros(int(high - low) + 1, dtype=np.intp)
        table[known.astype(np.intp) - int(low)] = np.arange(len(known))
        return lambda column: table.take(
            column.to_physical().to_numpy().astype(np.intp, copy=False) - int(low)
        )
    order = np.argsort(known)
    ranked = known[order]
    return lambda column: order[np.searchsorted(ranked, column.to_physical().to_numpy())]
