"""The calculation of each statistic over rolling windows.

A window is put together from runs of 1, 2, 4, … of its own values. Unlike a running sum, that
loses no digits to a large value that has left the window, and does not depend on where a slice
of the file begins.
"""

from collections.abc import Callable, Sequence

import numpy as np

from panelse.common.records import record
from panelse.engine.batch import Floats, Ints

State = Sequence[Floats]


@record
class Windows:
    """Window i holds `counts[i]` values from `starts[i]` on. None is missing, and none is empty."""

    values: Floats
    weights: Floats | None
    starts: Ints
    counts: Ints

    def fold(self, merge: Callable[[State, State], State], runs: State, empty: float) -> State:
        """Merges the states of each window's values. `runs` are those of the single values."""
        totals = [np.full(len(self.starts), empty) for _ in runs]
        positions, length, longest = self.starts.copy(), 1, int(self.counts.max())
        while True:
            rows = np.flatnonzero(self.counts & length)
            at = positions[rows]
            merged = merge([it[rows] for it in totals], [it[at] for it in runs])
            for part, new in zip(totals, merged, strict=True):
                part[rows] = new
            positions[rows] = at + length
            if 2 * length > longest:
                return totals
            runs = merge([it[:-length] for it in runs], [it[length:] for it in runs])
            length *= 2

    def reduce(self, operation: np.ufunc, values: Floats, empty: float) -> Floats:
        return self.fold(lambda a, b: [operation(a[0], b[0])], [values], empty)[0]


def count(windows: Windows) -> Floats:
    return windows.counts.astype(np.float64)


def total(windows: Windows) -> Floats:
    values = windows.values if windows.weights is None else windows.values * windows.weights
    return windows.reduce(np.add, values, 0.0)


def mean(windows: Windows) -> Floats:
    """The mean of equal values is that value, which their rounded sum would miss."""
    values, weights, starts = windows.values, windows.weights, windows.starts
    sizes = windows.counts if weights is None else windows.reduce(np.add, weights, 0.0)
    changes = np.cumsum(np.append(False, values[1:] != values[:-1]))
    is_steady = (changes[starts] == changes[starts + windows.counts - 1]) & (sizes > 0)
    return np.where(is_steady, values[starts], total(windows) / sizes)


def deviation(windows: Windows) -> Floats:
    ones = np.ones(len(windows.values))
    n, _, squares = windows.fold(_merge_moments, [ones, windows.values, 0 * ones], 0.0)
    return np.sqrt(squares / (n - 1))


def _merge_moments(one: State, other: State) -> State:
    """The count, mean and sum of squares of two runs together, by Chan, Golub and LeVeque."""
    n, apart = one[0] + other[0], other[1] - one[1]
    share = other[0] / n
    return [n, one[1] + apart * share, one[2] + other[2] + apart**2 * one[0] * share]


def smallest(windows: Windows) -> Floats:
    return windows.reduce(np.minimum, windows.values, np.inf)


def largest(windows: Windows) -> Floats:
    return windows.reduce(np.maximum, windows.values, -np.inf)


def last(windows: Windows) -> Floats:
    return windows.values[windows.starts + windows.counts - 1]
