"""Weighted least squares of every variable on the effects' dummies, by the solver that suits."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from panelse.engine.batch import Batch, Dimension, Floats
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
    return sorted(needed, key=lambda d: (bool(rows.levels[d].slope_of), -len(rows.levels[d])))


def solve_effects(rows: Rows, dimensions: Sequence[Dimension]) -> Effects:
    return effects_solver(rows, dimensions)(rows)


def effects_solver(rows: Rows, dimensions: Sequence[Dimension]) -> Callable[[Rows], Effects]:
    """A solver for the fixed effects, which can be reused for any values and weights."""
    largest, *others = needed = needed_effects(rows, dimensions)
    slopes = [it for it in others if rows.levels[it].slope_of]
    others = [it for it in others if it not in slopes]
    iteratively = partial(solve_iteratively, dimensions=needed)
    if any(rows.levels[slope].slope_of != largest for slope in slopes):
        return iteratively
    if not (others or slopes):
        return partial(_group_means, dimension=largest)
    if elimination := plan_elimination(rows, largest, others, slopes):
        return elimination.solve
    from panelse.fixed_effects.gradients import plan_gradients

    if not slopes and (gradients := plan_gradients(rows, largest, others)):
        return lambda rows: gradients.solve(rows) or iteratively(rows)
    return iteratively


def _group_means(rows: Rows, dimension: Dimension) -> Effects:
    def weighted(batch: Batch) -> Batch:
        return batch.with_values(np.vstack([batch.weighted(batch.values), batch.row_weights()]))

    (sums,) = rows.map(weighted).sums(dimension)
    means = sums[:-1] / sums[-1]
    return Effects({dimension: means}, between(means, sums[-1]))


def dummy_squares(rows: Rows, written: Sequence[Dimension]) -> Floats:
    """Σw·d² for each of the dummies d of `with_dummies`, before anything is absorbed."""

    def squares(batch: Batch) -> Floats:
        each = (
            np.bincount(batch.keys[it], batch.row_weights() * batch.carried.get(it, 1.0) ** 2, size)
            for it, size in sizes.items()
        )
        return np.concatenate([np.empty(0), *each])

    sizes = {effect: len(rows.levels[effect]) for effect in written}
    return rows.keys_only().fold(squares) if written else np.empty(0)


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
