"""Finds the dummies that predict an outcome perfectly, so that no finite estimate exists.

As such a coefficient runs off, its rows cease to bear on the others. So they are dropped.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from panelse.common.records import record
from panelse.engine.algebra import orthonormal
from panelse.engine.batch import Batch, Dimension, Floats, Mask
from panelse.engine.compact import without_dummies
from panelse.engine.moments import Moments
from panelse.engine.rows import Rows
from panelse.fixed_effects.absorbing import absorb
from panelse.options import Modelling
from panelse.sample.design import Design
from panelse.sample.source_rows import component_codes

_SPANNED = 1e-8  # of a dummy's sum of squares, left by the model


@record
class PerfectPredictors:
    """Dummies at one value of which the outcome never varies, so that they have no estimate."""

    levels: Mapping[Dimension, Mask]  # of C() terms
    values: Sequence[tuple[int, int]]  # a regressor, and whether its 0 or its 1 predicts

    def keeps(self, batch: Batch) -> Mask:
        hit = [found[batch.keys[dimension]] for dimension, found in self.levels.items()]
        hit += [batch.values[variable] == value for variable, value in self.values]
        kept: Mask = ~np.any(hit, axis=0)
        return kept

    def names(self, rows: Rows, design: Design) -> Iterator[str]:
        """The predictors as a note names them, from the `rows` and `design` that hold them."""
        for dimension, found in self.levels.items():
            for codes in component_codes(rows, dimension)[:, found].T.tolist():
                pairs = zip(dimension, codes, strict=True)
                yield ":".join(f"{factor}[{design.labels[factor][code]}]" for factor, code in pairs)
        for variable, value in self.values:
            yield f"{design.names[variable]} = {value}"


def find_predictors(
    rows: Rows, design: Design, binary: Sequence[int], modelling: Modelling
) -> PerfectPredictors | None:
    """Searches the levels of C() terms, and the 0/1 regressors at the positions `binary`."""
    if modelling.kind.is_linear or not (design.cells or binary):
        return None
    low, high = _bounds(rows, modelling)
    # The search of levels covers their dummies.
    binary = [i for i in binary if not design.is_dummy(design.names[i])]

    def off_bounds(batch: Batch) -> Batch:
        """Whether each row is off the lower bound, and whether it is off the upper."""
        y = batch.values[-1]
        # An outcome out of range is off both, so that it stays for the model to refuse.
        sides = [y > low, y < high] if modelling.kind.is_censored else [y != low, y != high]
        return batch.with_values(np.array(sides, dtype=np.float64))

    def tally(batch: Batch) -> tuple[Floats, Floats]:
        flags = np.vstack([off_bounds(batch).values, np.ones(len(batch))])
        return flags.sum(axis=1), flags @ batch.values[list(binary)].T

    everyone, ones = (rows if binary else without_dummies(rows)).fold(tally)
    if not everyone.all():  # the outcome never varies, which the model will say
        return None
    sides = {1: ones, 0: everyone[:, None] - ones} if design.has_constant else {1: ones}
    values = [
        (variable, value)
        for value, counts in sides.items()
        for variable, (above, below, count) in zip(binary, counts.T, strict=True)
        if count and not (above and below)
    ]
    tables = without_dummies(rows).map(off_bounds).sums(*design.cells) if design.cells else []
    levels = {}
    for dimension, (off_low, off_high) in zip(design.cells, tables, strict=True):
        mask = (off_low == 0) | (off_high == 0)
        if mask.any() and dimension in design.partial_cells:
            mask = _can_run_off(rows, design, dimension, mask, np.sign(off_low - off_high))
        if mask.any():
            levels[dimension] = mask
    # A level's own dummy is among the regressors too, and needs naming only once.
    return PerfectPredictors(levels, [] if levels else values) if levels or values else None


def _can_run_off(
    rows: Rows, design: Design, dimension: Dimension, is_at_bound: Mask, directions: Floats
) -> Mask:
    """Of the cells whose outcomes all lie at one bound, those that are separated.

    A cell without a dummy of its own is so only if the model can move it towards that bound,
    alone or with other such cells, while every other row's index stays as it is.
    """
    codes, count = np.flatnonzero(is_at_bound), len(design.exogenous)

    def with_cells(batch: Batch) -> Batch:
        cells = (batch.keys[dimension] == codes[:, None]) * directions[codes, None]
        return replace(batch, values=np.vstack([batch.values[:count], cells]), weights=None)

    widened = rows.reweigh(with_cells)
    before, moments = widened.fold(Moments.of), absorb(widened, design.effects).fold(Moments.of)
    products = moments.comoment
    if not design.has_constant:
        products = products + moments.weight * np.outer(moments.mean, moments.mean)
    sizes = before.comoment.diagonal() if design.has_constant else products.diagonal()
    fitted = orthonormal(products[:count, :count], sizes[:count]) @ products[:count, count:]
    norms = np.sqrt(rows.levels[dimension].counts[codes])
    left = (products[count:, count:] - fitted.T @ fitted) / np.outer(norms, norms)
    squares, combinations = np.linalg.eigh(left)
    found = np.zeros_like(is_at_bound)
    found[codes] = _can_be_positive(combinations[:, squares < _SPANNED])
    return found


def _can_be_positive(basis: Floats) -> Mask:
    """The entries that are positive in some combination of the columns that is nowhere negative.

    That is max Σt over 0 ≤ t ≤ 1 and t ≤ basis·c.
    """
    count, free = basis.shape
    if free in (0, count):
        return np.full(count, free == count)
    from scipy.optimize import linprog

    basis = np.where(np.abs(basis) < _SPANNED, 0.0, basis)
    bounds = [(0, 1)] * count + [(-1e4, 1e4)] * free
    costs = np.append(-np.ones(count), np.zeros(free))
    solved = linprog(costs, np.hstack([np.eye(count), -basis]), np.full(count, 1e-6), bounds=bounds)
    return np.asarray(solved.x[:count] > 0.5)


def _bounds(rows: Rows, modelling: Modelling) -> tuple[float, float]:
    """The outcomes that an infinite index gives."""
    model = modelling.kind
    if model.is_censored:
        return modelling.censoring
    if model.has_cuts:
        ends = rows.fold(lambda batch: [batch.values[-1].min(), batch.values[-1].max()])
        return min(ends), max(ends)
    low, high, *_ = *model.bounds, np.inf, np.inf
    return low, high
