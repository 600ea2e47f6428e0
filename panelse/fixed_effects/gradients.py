"""Solves for three or more fixed effects whose levels link up into too large a block.

Under `firm + ind^year + state^year`, the system of `elimination.py` has one block of thousands of
levels. But that of `firm` with either other effect alone has small ones. Their exact inverses
precondition conjugate gradients on the whole system, which then take a dozen steps or so.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from panelse.common.records import record
from panelse.engine.algebra import Operator, conjugate_gradients
from panelse.engine.batch import Batch, Dimension, Floats, Ints, present
from panelse.engine.rows import Rows
from panelse.engine.sums import sum_by
from panelse.fixed_effects.elimination import Elimination, plan_elimination
from panelse.fixed_effects.estimates import Effects

_WIDEST = 600  # levels in a block of the preconditioner
_TOLERANCE = 1e-12  # of a variable's spread within the groups of the largest effect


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


class _Piece(NamedTuple):
    """Some whole groups of the largest fixed effect."""

    groups: Ints
    weights: Floats
    means: Floats  # variables × groups
    cells: Any  # their rows of C, as a sparse matrix

    def through_groups(self, effects: Floats) -> Floats:
        """C'(D'WD)⁻¹C · effects."""
        return np.asarray(self.cells.T @ (self.cells @ effects / self.weights[:, None]))


def _dummies(codes: Sequence[Ints], values: Floats, size: int) -> Any:
    """A sparse matrix of rows × levels, with each row's value at each of its codes."""
    columns = np.column_stack(codes).astype(np.int32).ravel()
    starts = np.arange(0, len(columns) + 1, len(codes), dtype=np.int32)
    return csr_array((np.repeat(values, len(codes)), columns, starts), (len(values), size))


@record
class ConjugateGradients:
    largest: Dimension
    pairs: Mapping[Dimension, Elimination]  # of each other effect with the largest

    def solve(self, rows: Rows) -> Effects | None:
        """(Z'WZ − C'(D'WD)⁻¹C) · others = Z'W(v − means). None if it does not converge."""
        ends = np.cumsum([0, *(len(rows.levels[other]) for other in self.pairs)]).tolist()
        spans = dict(zip(self.pairs, (slice(*it) for it in pairwise(ends)), strict=True))
        pieces, own, right, squares = rows.fold_whole(self.largest, partial(self._sums, spans))

        def system(effects: Floats) -> Floats:
            each = rows.runner.total(lambda i: pieces[i].through_groups(effects), len(pieces))
            return np.asarray(own @ effects - each)

        precondition = self._preconditioner(rows, spans)
        solution = conjugate_gradients(system, precondition, right, _TOLERANCE**2 * squares)
        if solution is None:
            return None
        largest = np.empty((len(squares), len(rows.levels[self.largest])))
        for groups, weights, means, cells in pieces:
            largest[:, groups] = means - (cells @ solution).T / weights
        others = {other: solution[span].T.copy() for other, span in spans.items()}
        return Effects({self.largest: largest, **others})

    def _sums(
        self, spans: Mapping[Dimension, slice], batch: Batch
    ) -> tuple[list[_Piece], Any, Floats, Floats]:
        """From whole groups: their piece of C, Z'WZ, the right side, and Σw·(v − means)²."""
        groups, positions = present(batch.keys[self.largest])
        weights = np.bincount(positions, batch.row_weights()).astype(np.float64)
        means = sum_by(positions, batch.weighted(batch.values), len(groups)) / weights
        within = batch.values - means.take(positions, axis=1)
        levels = [batch.keys[other] + span.start for other, span in spans.items()]
        size = max(span.stop for span in spans.values())
        z = _dummies(levels, np.ones(len(batch)), size)
        weighted_z = _dummies(levels, batch.row_weights(), size).T.tocsr()
        cells = _dummies([positions], batch.row_weights(), len(groups)).T.tocsr() @ z
        squares = np.einsum("vn,vn->v", batch.weighted(within), within)
        return (
            [_Piece(groups, weights, means, cells)],
            weighted_z @ z,
            weighted_z @ within.T,
            squares,
        )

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
