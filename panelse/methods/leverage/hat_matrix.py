"""The hat matrix of least squares with fixed effects, in a form that is never n × n.

With every row multiplied by the root of its weight,

    H = P + U·U',

where P projects on the largest effect, and U is an orthonormal basis of the other effects' dummies
and the regressors after P is removed. So U·U' = Z(Z'Z)⁺Z'. P is √(wᵢwⱼ)/W within a group of
total weight W, and zero elsewhere. U has n rows and r columns, and is made a few rows at a time.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from panelse.common.limits import TABLE_NUMBERS
from panelse.common.records import record
from panelse.engine.algebra import gram
from panelse.engine.batch import Batch, Dimension, Floats, Ints, Mask, run_starts
from panelse.engine.rows import Rows
from panelse.fixed_effects.absorbing import needed_effects, with_dummies
from panelse.fixed_effects.elimination import Elimination, plan_elimination
from panelse.methods.context import Context

_SLOPES = 1_000  # of fixed effects such as firm[year], which are written out as regressors
_SINGULAR = 1e-11


@record
class _OtherEffects:
    """The columns of U for all fixed effects but the largest, from `Elimination.whitened`."""

    plan: Elimination
    roots: Floats
    means: Floats

    def fill(self, columns: Floats, batch: Batch) -> None:
        """`columns` is rows × (blocks × width), and zero. A row has values in one block."""
        slots = [by_level[batch.keys[effect]] for effect, by_level in self.plan.slots.items()]
        own = -self.means[batch.keys[self.plan.largest]]
        for slot in slots:
            own += self.roots[slot]
        width = self.plan.width
        if self.plan.blocks == 1:
            columns[:] = own
        else:
            positions = (slots[0] - slots[0] % width)[:, None] + np.arange(width)
            np.put_along_axis(columns, positions, own, axis=1)


@record
class Hat:
    largest: Dimension | None
    group_weights: Floats  # W, by group of the largest fixed effect
    group_sizes: Ints
    others: _OtherEffects | None
    whitening: Floats  # takes a batch's values, but for the residual, to their columns of U
    loadings: Floats  # terms × r. U·loadings' is X(X'X)⁻¹, each row's influence on each term

    @property
    def width(self) -> int:
        """r, the number of columns of U."""
        return int(self.loadings.shape[1])

    def cells(self, batch: Batch, size: int) -> tuple[Ints, Mask]:
        """Where each cluster's rows in a group of P start, and if they are only part of the group.

        The batch holds clusters of `size` rows, each sorted by those groups.
        """
        assert self.largest is not None
        groups, clusters = batch.keys[self.largest], np.arange(len(batch)) // size
        starts = run_starts(clusters * len(self.group_sizes) + groups)
        return starts, np.diff(starts, append=len(batch)) < self.group_sizes[groups[starts]]

    def factor(self, batch: Batch) -> Floats:
        """Rows × (r + 1): the batch's rows of U, and then its residuals."""
        found = np.zeros((len(batch), self.width + 1))
        first = self.width - self.whitening.shape[1]
        if self.others:
            self.others.fill(found[:, :first], batch)
        found[:, first:-1] = batch.values[:-1].T @ self.whitening
        found[:, -1] = batch.values[-1]
        if batch.weights is not None:
            found *= np.sqrt(batch.weights)[:, None]
        return found


@record
class HatPlan:
    """A hat matrix that is not yet computed, but whose width is known."""

    width: int
    make: Callable[[], tuple[Hat, Callable[[Rows], Rows]]]


def plan_hat(context: Context, with_effects: bool) -> HatPlan | None:
    """Plans the hat matrix. None if the smaller fixed effects have too many levels.

    `make` gives the hat matrix, and what takes the model's equations to the rows that it reads.
    """
    design, rows = context.sample.design, context.rows
    effects = needed_effects(rows, design.effects) if with_effects else []
    slopes = [it for it in design.absorbed if with_effects and it not in design.effects]
    count = sum(map(context.count, slopes))
    if count > _SLOPES or count * context.n > TABLE_NUMBERS:
        return None
    plan, width = None, count + len(context.fit.terms)
    if len(effects) > 1:
        plan = context.shared(
            "elimination", lambda: plan_elimination(rows, effects[0], effects[1:])
        )
        if plan is None or context.count(plan.largest) * plan.width > TABLE_NUMBERS:
            return None
        width += plan.blocks * plan.width
    make = partial(_make, context, effects, slopes, plan)
    return HatPlan(width, lambda: context.shared(("hat", with_effects), make))


def _make(
    context: Context, effects: list[Dimension], slopes: list[Dimension], plan: Elimination | None
) -> tuple[Hat, Callable[[Rows], Rows]]:
    """U's columns are the other effects', then any slopes', and then X·L, with L·L' = (X'X)⁻¹."""
    fit, rows = context.fit, context.rows
    root = np.linalg.cholesky(fit.inverse_information)
    widen = partial(with_dummies, written=slopes, absorbed=effects)
    whitening = root
    if slopes:  # the regressors are orthogonal to them already
        count = sum(map(context.count, slopes))
        dummies = widen(context.equations)
        products = dummies.fold(lambda batch: gram(batch.values[:count], batch.weights))
        squares, directions = np.linalg.eigh(products)
        counts = squares > _SINGULAR * rows.fold(lambda batch: batch.row_weights().sum())
        whitening = np.zeros((count + len(root), count + len(root)))
        whitening[:count, :count] = directions / np.sqrt(np.where(counts, squares, np.inf))
        whitening[count:, count:] = root

    others = _OtherEffects(plan, *plan.whitened(rows)) if plan else None
    before = len(whitening) - len(root) + (len(others.roots) if others else 0)
    loadings = np.hstack([np.zeros((len(fit.terms), before)), fit.jacobian @ root])
    if not effects:
        return Hat(None, np.empty(0), np.empty(0, np.intp), None, whitening, loadings), widen
    weights = rows.keys_only().map(lambda batch: batch.with_values(batch.row_weights()[None]))
    ((totals,),) = weights.sums(effects[0])
    return Hat(
        effects[0], totals, rows.levels[effects[0]].counts, others, whitening, loadings
    ), widen
