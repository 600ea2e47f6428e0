"""Weighted least squares of every variable on the effects' dummies, by the solver that suits."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from panelse.engine.batch import Batch, Dimension
from panelse.engine.rows import Rows
from panelse.fixed_effects.elimination import plan_elimination
from panelse.fixed_effects.estimates import Effects, between
from panelse.fixed_effects.iterative import solve_iteratively


def absorb(rows: Rows, dimensions: Sequence[Dimension]) -> Rows:
    return rows.map(solve_effects(rows, dimensions).remove) if dimensions else rows


def needed_effects(rows: Rows, dimensions: Sequence[Dimension]) -> list[Dimension]:
    """The fixed effects from most levels to fewest, without any that another spans.

    For example, year is left out beside ind^year.
    """
    distinct = {frozenset(dimension): dimension for dimension in dimensions}
    needed = [d for columns, d in distinct.items() if not any(columns < it for it in distinct)]
    return sorted(needed, key=lambda d: (rows.levels[d].is_slope, -len(rows.levels[d])))


def solve_effects(rows: Rows, dimensions: Sequence[Dimension]) -> Effects:
    return effects_solver(rows, dimensions)(rows)


def effects_solver(rows: Rows, dimensions: Sequence[Dimension]) -> Callable[[Rows], Effects]:
    """A solver for the fixed effects, which can be reused for any values and weights."""
    largest, *others = needed = needed_effects(rows, dimensions)
    if any(rows.levels[dimension].is_slope for dimension in needed):
        return partial(solve_iteratively, dimensions=needed)
    if not others:
        return partial(_group_means, dimension=largest)
    if elimination := plan_elimination(rows, largest, others):
        return elimination.solve
    return partial(solve_iteratively, dimensions=needed)


def _group_means(rows: Rows, dimension: Dimension) -> Effects:
    def weighted(batch: Batch) -> Batch:
        return batch.with_values(np.vstack([batch.weighted(batch.values), batch.row_weights()]))

    (sums,) = rows.map(weighted).sums(dimension)
    means = sums[:-1] / sums[-1]
    return Effects({dimension: means}, between(means, sums[-1]))


def with_dummies(rows: Rows, written: Sequence[Dimension], absorbed: Sequence[Dimension]) -> Rows:
    """The dummies of some effects or slopes above the values, all after the `absorbed` effects."""
    sizes = {effect: len(rows.levels[effect]) for effect in written}

    def above(batch: Batch) -> Batch:
        dummies = [
            (batch.keys[effect] == np.arange(size)[:, None]) * batch.carried.get(effect, 1.0)
            for effect, size in sizes.items()
        ]
        return batch.with_values(np.vstack([*dummies, batch.values]))

    return absorb(rows.map(above), absorbed) if written else rows
