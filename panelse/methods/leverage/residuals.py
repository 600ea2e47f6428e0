"""What a cluster's leverage does to its residuals: behind hc2, hc3, cr2 and both jackknives.

With X the regressors after all fixed effects, B = (X'X)⁻¹ and H the hat matrix, each of them needs

    B·X_g'·((I − H_gg)⁺)^power·e_g

for every cluster g. With power 1 that is b − b₋g, the change from leaving g out, and with power ½
it is the cluster's part in CR2. hc3 and hc2 are the same for clusters of one row.

A cluster of m rows is solved in whichever is smaller, m or the width r of `Hat`:

    its own size   I − H_gg, which is m × m
    by its sums    I − U_g'(I − P_gg)⁺U_g, which is r × r: U'U on the rows that are left
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar, cast

import numpy as np

from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, Ints, Mask, run_starts, runs
from panelse.engine.rows import Rows
from panelse.engine.sums import add
from panelse.fixed_effects.absorbing import needed_effects
from panelse.methods.context import Context
from panelse.methods.leverage.hat_matrix import Hat, HatPlan, plan_hat

T = TypeVar("T")

_NULL = 1e-9  # an eigenvalue: the share of some direction's information that the other rows keep
_MOVED = 1e-10  # of a term's variance, in null directions
_NUMBERS_AT_ONCE = 1 << 20
_WORK = 1e12  # multiplications: some minutes
_LARGEST_SYSTEM = 4_000


@record
class Spectrum:
    """The systems of some clusters, each in its d eigenvectors."""

    values: Floats  # clusters × d
    residual: Floats  # clusters × d: e along each
    influence: Floats  # clusters × terms × d: B·X' along each
    vectors: Floats  # clusters × d × d, in columns
    factor: Floats | None  # clusters × m × r: U, where the system is of the cluster's own size
    batch: Batch  # the clusters' rows, one cluster after another

    def inverse(self, power: float) -> Floats:
        inverse: Floats = np.where(self.values < _NULL, np.inf, self.values) ** -power
        return inverse

    def adjusted(self, power: float) -> Floats:
        """Each cluster's leverage-adjusted influence on each term, as terms × clusters."""
        found: Floats = np.einsum("ckd,cd->kc", self.influence, self.residual * self.inverse(power))
        return found

    def lost(self, hat: Hat) -> Mask:
        """Terms × clusters: where the term cannot be estimated without the cluster."""
        moved = np.einsum("ckd,cd->kc", self.influence**2, self.values < _NULL)
        lost: Mask = moved > _MOVED * np.sum(hat.loadings**2, axis=1)[:, None]
        return lost


@record
class Leverage:
    """The leverage of each cluster, or of each row if no dimension is given."""

    context: Context
    dimensions: Sequence[Dimension]
    plan: HatPlan
    by_sums: bool  # whether large clusters may be solved by their sums

    @staticmethod
    def of(
        context: Context, dimensions: Sequence[Dimension], root: bool = False
    ) -> "Leverage | None":
        """None if the work would take too long. `root` asks for the power ½ that cr2 needs."""

        def is_nested(effect: Dimension) -> bool:
            return bool(dimensions) and all(context.nested(effect, it) for it in dimensions)

        # Leaving out a cluster changes no effect of another, if all effects nest in the clusters.
        effects = context.sample.design.effects
        plan = plan_hat(context, with_effects=not all(map(is_nested, effects)))
        if plan is None:
            return None
        # The sums give a root only where P_gg is a projection.
        by_sums = not (root and effects) or is_nested(needed_effects(context.rows, effects)[0])
        sizes, counts = np.unique(_sizes(context, dimensions), return_counts=True)
        counts = counts * context.n / (sizes @ counts)
        systems = np.minimum(sizes, plan.width) if by_sums else sizes
        work = counts @ (sizes * plan.width * (systems + 50.0) + 10.0 * systems**3.0)
        is_affordable = work <= _WORK or not (effects or dimensions)  # plain hc2 is one more pass
        if systems.max() > _LARGEST_SYSTEM or not is_affordable:
            return None
        return Leverage(context, dimensions, plan, by_sums)

    def fold(self, job: Callable[[Spectrum, Hat], T]) -> T:
        """One pass: the sum of `job` over all the clusters."""
        hat, widen = self.plan.make()
        rows: Rows = widen(self.context.equations)
        order = sorted(self.dimensions, key=lambda it: (-self.context.count(it), it))
        by_sums = self.by_sums

        def on_batch(batch: Batch) -> T:
            total = None
            for some, size in _alike(batch, order, hat):
                solve = _by_sums if by_sums and size > hat.width else _at_own_size
                total = add(total, job(solve(some, size, hat), hat))
            return cast(T, total)

        return rows.fold_whole(order[0], on_batch) if order else rows.fold(on_batch)


def _sizes(context: Context, dimensions: Sequence[Dimension]) -> Ints:
    """The clusters' sizes. For an intersection of dimensions, a typical size is enough."""
    if len(dimensions) == 1:
        return context.rows.levels[dimensions[0]].counts
    cells = math.prod(map(context.count, dimensions)) if dimensions else context.n
    return np.array([-(-context.n // cells)])


def _alike(batch: Batch, order: Sequence[Dimension], hat: Hat) -> Iterator[tuple[Batch, int]]:
    """Some clusters of one size at a time, and that size."""
    starts = np.arange(len(batch))
    if order:
        batch, _ = runs(batch, [*order, hat.largest] if hat.largest else order)
        batch, starts = runs(batch, order)
    sizes = np.diff(starts, append=len(batch))
    for size in np.flatnonzero(np.bincount(sizes)).tolist():
        firsts = starts[sizes == size]
        step = max(1, _NUMBERS_AT_ONCE // (size * hat.width))
        for at in range(0, len(firsts), step):
            yield batch.take((firsts[at : at + step, None] + np.arange(size)).ravel()), size


def _at_own_size(batch: Batch, size: int, hat: Hat) -> Spectrum:
    """I − P_gg − U_g·U_g' for some clusters of `size` rows, as clusters × m × m."""
    factor = hat.factor(batch).reshape(-1, size, hat.width + 1)
    u, residual = factor[:, :, :-1], factor[:, :, -1]
    system = np.eye(size) - u @ u.transpose(0, 2, 1)
    if hat.largest:
        groups = batch.keys[hat.largest].reshape(-1, size)
        shares = np.sqrt(batch.row_weights().reshape(-1, size) / hat.group_weights[groups])
        system -= (groups[:, :, None] == groups[:, None]) * shares[:, :, None] * shares[:, None]
    terms = len(hat.loadings)  # only the regressors' columns, which come last, bear on them
    influence = factor.reshape(len(batch), -1)[:, -1 - terms : -1] @ hat.loadings[:, -terms:].T
    influence = influence.reshape(-1, size, terms).transpose(0, 2, 1)
    if size == 1:
        return Spectrum(system[:, 0], residual, influence, np.ones_like(system), u, batch)
    values, vectors = np.linalg.eigh(system)
    along = np.einsum("cmd,cm->cd", vectors, residual)
    return Spectrum(values, along, influence @ vectors, vectors, u, batch)


def _by_sums(batch: Batch, size: int, hat: Hat) -> Spectrum:
    """U'U on the rows that are left without each of some clusters, as clusters × r × r."""
    count = len(batch) // size
    cuts = np.array([0])
    if count == 1:  # a very large cluster goes in pieces, each with whole groups of P
        starts = run_starts(batch.keys[hat.largest]) if hat.largest else np.arange(size)
        cuts = starts[run_starts(starts * hat.width // _NUMBERS_AT_ONCE)]
    products = np.zeros((count, hat.width + 1, hat.width + 1))
    for ends in pairwise([*cuts, len(batch)]):
        products += _lost_products(batch.take(slice(*ends)), count, hat)
    values, vectors = np.linalg.eigh(np.eye(hat.width) - products[:, :-1, :-1])
    along = np.einsum("crd,cr->cd", vectors, products[:, :-1, -1])
    return Spectrum(values, along, hat.loadings @ vectors, vectors, None, batch)


def _lost_products(batch: Batch, count: int, hat: Hat) -> Floats:
    """V'(I − P_gg)⁺V for `count` clusters of equal size, with V = [U, e].

    That is V'V + Σ t·t'/(W − w) over the groups of P that the cluster holds only in part, where t
    is the sum of √w·V over that part, and w its weight. The rest of such a group gets a new mean.
    """
    factor = hat.factor(batch)
    parts = [factor]
    if hat.largest:
        groups, weights = batch.keys[hat.largest], batch.row_weights()
        starts, is_part = hat.cells(batch, len(batch) // count)
        if is_part.any():
            rest = hat.group_weights[groups[starts]] - np.add.reduceat(weights, starts)
            sums = np.add.reduceat(factor * np.sqrt(weights)[:, None], starts)
            parts.append(np.zeros_like(factor))
            parts[1][starts[is_part]] = sums[is_part] / np.sqrt(rest[is_part])[:, None]
    stacks = (part.reshape(count, -1, hat.width + 1) for part in parts)
    products: Floats = np.sum([stack.transpose(0, 2, 1) @ stack for stack in stacks], axis=0)
    return products
