"""Solves for three or more fixed effects whose levels link up into too large a block.

Under `firm + ind^year + state^year`, the system of `elimination.py` has one block of thousands of
levels. But that of `firm` with either other effect alone has small ones. Their exact inverses
precondition conjugate gradients on the whole system, which then take a dozen steps or so.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, concatenate
from panelse.engine.rows import Rows
from panelse.engine.sums import sum_by
from panelse.fixed_effects.elimination import Elimination, plan_elimination
from panelse.fixed_effects.estimates import Effects, group_means

_WIDEST = 600  # levels in a block of the preconditioner
_TOLERANCE = 1e-12  # of a variable's spread within the groups of the largest effect
_ITERATIONS = 200

Operator = Callable[[Floats], Floats]  # on levels × variables


def plan_gradients(
    rows: Rows, largest: Dimension, others: Sequence[Dimension]
) -> "ConjugateGradients | None":
    """None unless each other effect has small blocks by itself."""
    pairs = {}
    for other in others:
        pair = None if rows.distributed else plan_elimination(rows, largest, [other])
        if pair is None or pair.width > _WIDEST:
            return None
        pairs[other] = pair
    return ConjugateGradients(largest, pairs)


@record
class ConjugateGradients:
    largest: Dimension
    pairs: Mapping[Dimension, Elimination]  # of each other effect with the largest

    def solve(self, rows: Rows) -> Effects | None:
        """(Z'WZ − C'(D'WD)⁻¹C) · others = Z'W(v − means). None if it does not converge."""
        from scipy.sparse import csr_array

        within = group_means(replace(rows, in_loop=True), self.largest)
        ends = np.cumsum([0, *(len(rows.levels[other]) for other in self.pairs)])
        spans = dict(zip(self.pairs, (slice(*it) for it in pairwise(ends)), strict=True))

        def right_side(batch: Batch) -> tuple[Floats, Floats]:
            values = within.remove(batch).values
            weighted = batch.weighted(values)
            sums = [
                sum_by(batch.keys[it], weighted, span.stop - span.start)
                for it, span in spans.items()
            ]
            return np.hstack(sums).T, np.einsum("vn,vn->v", weighted, values)

        right, squares = rows.fold(right_side)
        keys = concatenate(rows.keys_only().fold(lambda batch: [batch]))
        groups, weights = keys.keys[self.largest], keys.row_weights()
        levels = np.column_stack([keys.keys[it] + span.start for it, span in spans.items()])
        starts = np.arange(
            0, levels.size + 1, len(spans), dtype=np.min_scalar_type(-2 * levels.size)
        )
        z = csr_array((np.ones(levels.size), levels.astype(starts.dtype).ravel(), starts))
        positions = np.arange(len(groups) + 1, dtype=starts.dtype)
        weighted_d = csr_array((weights, groups.astype(starts.dtype), positions))
        cells, own = weighted_d.T.tocsr() @ z, z.T.tocsr() @ z.multiply(weights[:, None]).tocsr()
        sizes = np.bincount(groups, weights)[:, None]

        def system(effects: Floats) -> Floats:
            return np.asarray(own @ effects - cells.T @ (cells @ effects / sizes))

        solution = _conjugate_gradients(system, self._preconditioner(rows, spans), right, squares)
        if solution is None:
            return None
        tables = {self.largest: within.tables[self.largest] - (cells @ solution / sizes).T}
        return Effects(tables | {it: solution[span].T.copy() for it, span in spans.items()})

    def _preconditioner(self, rows: Rows, spans: Mapping[Dimension, slice]) -> Operator:
        roots = {other: pair.roots(rows) for other, pair in self.pairs.items()}

        def solve_pairs(residuals: Floats) -> Floats:
            solved = []
            for other, pair in self.pairs.items():
                laid_out = np.zeros((pair.blocks * pair.width, residuals.shape[1]))
                laid_out[pair.slots[other]] = residuals[spans[other]]
                by_block = roots[other].mT @ laid_out.reshape(pair.blocks, pair.width, -1)
                solved.append((roots[other] @ by_block).reshape(laid_out.shape)[pair.slots[other]])
            return np.vstack(solved)

        return solve_pairs


def _conjugate_gradients(
    system: Operator, precondition: Operator, right: Floats, squares: Floats
) -> Floats | None:
    """For all the variables at once, which SciPy's cannot. Each stops when it has converged."""
    solution, residuals = np.zeros_like(right), right.copy()
    direction, before = np.zeros_like(right), np.ones(len(squares))
    for _ in range(_ITERATIONS):
        guess = precondition(residuals)
        left = np.sum(guess * residuals, axis=0)  # near the sum of squares still to be explained
        if not (is_moving := left > _TOLERANCE**2 * squares).any():
            return solution
        direction = np.where(is_moving, guess + left / before * direction, 0.0)
        change = system(direction)
        if ((curvature := np.sum(direction * change, axis=0))[is_moving] <= 0).any():
            return None
        step, before = left / np.where(is_moving, curvature, np.inf), np.where(is_moving, left, 1.0)
        solution += step * direction
        residuals -= step * change
    return None
