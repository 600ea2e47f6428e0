"""Finds separated rows: those that several fixed effects together, or slopes, fit perfectly.

Correia, Guimarães and Zylkin (2021): a row is separated if some sum of effects is zero on every
row with a positive outcome, never positive on the others, and negative on it. That is a linear
programme. It is made small first: levels that the positive rows tie together act as one.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from panelse.engine.algebra import cholesky
from panelse.engine.batch import (
    Batch,
    Dimension,
    Floats,
    Ints,
    Mask,
    joint_codes,
    present,
    run_starts,
    runs,
)
from panelse.engine.moments import gram_by
from panelse.engine.rows import Rows
from panelse.errors import DataError
from panelse.fixed_effects.absorbing import needed_effects, solve_effects
from panelse.fixed_effects.graph import count_parts
from panelse.fixed_effects.slopes import Slopes

_APART = 1e-7
_ROWS_AT_ONCE = 2_000  # in one linear programme


def find_separated(rows: Rows, effects: Sequence[Dimension]) -> Callable[[Batch], Mask] | None:
    """A test for the separated rows, if there are any. Each level must have a positive row."""
    effects = needed_effects(rows, effects)
    if len(effects) < 2:
        return None
    rows = rows.map(lambda batch: batch.with_values(batch.values[-1:]))
    positive = rows.keep(lambda batch: batch.values[-1] > 0)
    if positive.size == rows.size or (len(effects) == 2 and count_parts(positive, *effects) == 1):
        return None
    classes = _tied_levels(positive, effects)
    if not any(codes.any() for codes in classes.values()):
        return None
    names = [str(position) for position in range(len(effects))]

    def cells(batch: Batch) -> pl.DataFrame:
        return pl.DataFrame([classes[effect][batch.keys[effect]] for effect in effects], names)

    found = rows.fold(lambda b: [cells(b).with_columns(positive=b.values[-1] > 0).unique()])
    table = pl.concat(found).group_by(names).agg(pl.col("positive").any()).sort(names)
    if table["positive"].all():
        return None
    separated = table.filter(_solve(table.select(names).to_numpy(), table["positive"].to_numpy()))
    if separated.is_empty():
        return None

    def is_separated(batch: Batch) -> Mask:
        matched = cells(batch).join(separated, on=names, how="left", maintain_order="left")
        return matched["positive"].is_not_null().to_numpy()

    return is_separated


def _tied_levels(positive: Rows, effects: Sequence[Dimension]) -> Mapping[Dimension, Ints]:
    """Classes of levels that are equal in every sum of fixed effects that is zero on these rows.

    Random effects less their own estimates are such a sum, and two of those tell all classes apart.
    """
    random = np.random.default_rng(0)
    drawn = {effect: random.normal(size=(2, len(positive.levels[effect]))) for effect in effects}

    def as_values(batch: Batch) -> Batch:
        values = np.sum([drawn[effect].take(batch.keys[effect], axis=1) for effect in effects], 0)
        return Batch(values, batch.keys)

    estimated = solve_effects(positive.reweigh(as_values), effects).tables
    return {
        effect: np.unique(
            joint_codes(list(map(_classes, drawn[effect] - estimated[effect]))), return_inverse=True
        )[1]
        for effect in effects
    }


def _classes(values: Floats) -> Ints:
    order = np.argsort(values)
    classes = np.zeros_like(order)
    classes[order[1:]] = np.cumsum(np.diff(values[order]) > _APART)
    return classes


def _solve(cells: Ints, positive: Mask) -> Mask:
    """Which of the cells are separated. They come as cells × fixed effects."""
    sizes = cells.max(axis=0) + 1
    columns = cells + np.cumsum(sizes) - sizes
    return _most_separated(np.ones(cells.shape), columns, positive)[1]


def not_separated_by_slopes(
    rows: Rows, slopes: Slopes, bounds: Sequence[int]
) -> Callable[[Batch], Mask] | None:
    """A test for the rows that their group's intercept and slopes do not separate.

    It is None if no row is separated.

    A firm with patents only in its last year is an example: ever steeper trends fit its zeros.
    `bounds` are the outcomes that an infinite index gives: 0 for Poisson, and 0 and 1 for logit.
    """
    effect, is_binary = slopes.effect, len(bounds) == 2

    def signed(batch: Batch) -> Floats:
        """A 1 and the slope variables, turned so that a separated row's index falls."""
        carried = slopes(batch).carried
        x = np.array([np.ones(len(batch)), *(carried[name] for name in slopes.variables)])
        return np.where(is_binary & (batch.values[-1] == 1), -x, x)

    def directions(batch: Batch) -> list[tuple[Ints, Floats]]:
        batch, _ = runs(batch, [effect])
        is_inside = ~np.isin(batch.values[-1], bounds)
        batch = batch.with_values(np.vstack([signed(batch), is_inside]))
        batch = batch.where(_may_be_separated(batch, effect, is_binary))
        starts, found = run_starts(batch.keys[effect]), []
        for ends in pairwise([*starts[run_starts(starts // _ROWS_AT_ONCE)], len(batch)]):
            some = batch.take(slice(*ends))
            groups, positions = present(some.keys[effect])
            x, width = some.values[:-1].T, len(some.values) - 1
            columns = width * positions[:, None] + np.arange(width)
            direction, _ = _most_separated(x, columns, some.values[-1] == 1)
            found.append((groups, direction.reshape(-1, width).T))
        return found

    table = np.zeros((1 + len(slopes.variables), len(rows.levels[effect])))
    for groups, direction in rows.fold_whole(effect, directions):
        table[:, groups] = direction

    def is_kept(batch: Batch) -> Mask:
        kept: Mask = np.sum(table[:, batch.keys[effect]] * signed(batch), axis=0) > -0.5
        return kept

    return is_kept if rows.fold(lambda batch: int(np.sum(~is_kept(batch)))) else None


def _may_be_separated(batch: Batch, effect: Dimension, is_binary: bool) -> Mask:
    """Rules out most groups cheaply. The batch is sorted by group, and as `directions` makes it."""
    x, is_inside = batch.values[:-1], batch.values[-1]
    groups, positions = present(batch.keys[effect])
    if not is_binary:  # rows off the bound must leave some direction free
        on_all, inside = (gram_by(positions, x, it, len(groups)) for it in (None, is_inside))
        sizes = np.einsum("iig->ig", on_all)
        ranks = [cholesky(products, sizes)[1].sum(axis=0) for products in (on_all, inside)]
        may: Mask = (ranks[1] < ranks[0])[positions]
        return may
    if len(x) > 2:
        return np.ones(len(batch), dtype=bool)
    # With one slope, the zeros must all lie to one side of the ones.
    z, starts, is_zero = x[0] * x[1], run_starts(positions), x[0] > 0
    lowest = [np.minimum.reduceat(np.where(it, z, np.inf), starts) for it in (is_zero, ~is_zero)]
    highest = [np.maximum.reduceat(np.where(it, z, -np.inf), starts) for it in (is_zero, ~is_zero)]
    is_split: Mask = (highest[0] <= lowest[1]) | (highest[1] <= lowest[0])
    return is_split[positions]


def _most_separated(values: Floats, columns: Ints, is_inside: Mask) -> tuple[Floats, Mask]:
    """Maximises Σs over a and 0 ≤ s ≤ 1, with D·a = 0 on the rows inside, and D·a + s ≤ 0 else.

    Each row of D has its `values` in its `columns`. It gives a, and the rows with s = 1.
    """
    from scipy import optimize, sparse

    starts = np.arange(0, columns.size + 1, columns.shape[1])
    design = sparse.csr_array((values.ravel(), columns.ravel(), starts))
    slack = sparse.eye_array(len(values), format="csc")[:, np.flatnonzero(~is_inside)]
    is_slack = np.arange(design.shape[1] + slack.shape[1]) >= design.shape[1]
    found = optimize.milp(
        -1.0 * is_slack,
        bounds=optimize.Bounds(np.where(is_slack, 0, -np.inf), np.where(is_slack, 1, np.inf)),
        constraints=(sparse.hstack([design, slack]), np.where(is_inside, 0, -np.inf), 0),
    )
    if not found.success:
        raise DataError(
            "The fixed effects could not be checked for separation. Absorb fewer of them."
        )
    return found.x[~is_slack], slack @ found.x[is_slack] > 0.5
