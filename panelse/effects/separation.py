"""Finds the rows that Poisson's effects, taken together, can fit at exactly zero.

Correia, Guimarães and Zylkin (2021): a row is separated if some sum of effects is zero on every
row with a positive outcome, never positive on the others, and negative on it. That is a linear
programme. It is made small first: levels that the positive rows tie together act as one.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import polars as pl

from panelse.effects.absorbing import needed_effects, solve_effects
from panelse.engine.batch import Batch, Dimension, Floats, Ints, Mask, joint_codes
from panelse.engine.rows import Rows
from panelse.errors import DataError

_APART = 1e-7


def find_separated(rows: Rows, effects: Sequence[Dimension]) -> Callable[[Batch], Mask] | None:
    """A test for the separated rows, if there are any. Each level must have a positive row."""
    effects = needed_effects(rows, effects)
    if len(effects) < 2:
        return None
    rows = rows.map(lambda batch: batch.holding(batch.values[-1:]))
    positive = rows.keep(lambda batch: batch.values[-1] > 0)
    if positive.size == rows.size:
        return None
    classes = _tied_levels(positive, effects)
    if not any(codes.any() for codes in classes.values()):
        return None
    names = [str(place) for place in range(len(effects))]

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
    """Classes of levels that are equal in every sum of effects that is zero on these rows.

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
    """Maximise Σs over effects a and 0 ≤ s ≤ 1, with Da = 0 on positive cells, Da + s ≤ 0 else."""
    from scipy import optimize, sparse

    sizes = cells.max(axis=0) + 1
    columns = (cells + np.cumsum(sizes) - sizes).ravel()
    starts = np.arange(0, len(columns) + 1, len(sizes))
    dummies = sparse.csr_array((np.ones(len(columns)), columns, starts))
    slack = sparse.eye_array(len(cells), format="csc")[:, np.flatnonzero(~positive)]
    is_slack = np.arange(sizes.sum() + slack.shape[1]) >= sizes.sum()
    found = optimize.milp(
        -1.0 * is_slack,
        bounds=optimize.Bounds(np.where(is_slack, 0, -np.inf), np.where(is_slack, 1, np.inf)),
        constraints=(sparse.hstack([dummies, slack]), np.where(positive, 0, -np.inf), 0),
    )
    if not found.success:
        raise DataError("The effects could not be checked for separation. Absorb fewer of them.")
    separated: Mask = slack @ found.x[is_slack] > 0.5
    return separated
