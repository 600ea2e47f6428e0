"""Solves for fixed effects exactly, by eliminating the one with the most levels.

With D the dummies of the largest effect and Z those of the others, D'WD is diagonal, so

    (Z'WZ − C'(D'WD)⁻¹C) · others = Z'Wv − C' · means,    largest = means − (D'WD)⁻¹C · others,

where C = D'WZ holds the weight of each cell and `means` are v's in the groups of D. Levels that
share no group do not meet in that system, so it falls into dense blocks: one for each industry
under `firm + ind^year`.

The largest effect's own slopes, as in `firm[year]`, are further columns of D. Made orthonormal
within each group, they keep D'WD diagonal.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from panelse.common.records import record
from panelse.engine.algebra import cholesky, gram, inverse_transpose
from panelse.engine.batch import Batch, Dimension, Floats, Ints, Mask, present, run_starts
from panelse.engine.moments import gram_by
from panelse.engine.rows import Rows
from panelse.engine.sums import GroupSums, PendingSums, sum_by
from panelse.fixed_effects.estimates import Effects, between
from panelse.fixed_effects.graph import connected_parts, linked_levels

BLOCK_LEVELS = 3_000  # the most in one dense block
_ONE_BLOCK = 600  # up to so many levels, looking for blocks would cost more than it saves
_SMALLEST_BLOCK = 32
_WORK = 5e11  # multiplications
_DENSE_CELLS = 1 << 21
_SINGULAR = 1e-11  # of a level's weight


def plan_elimination(
    rows: Rows, largest: Dimension, others: Sequence[Dimension], slopes: Sequence[Dimension] = ()
) -> "Elimination | None":
    """The exact solver for these fixed effects, or None if its blocks would be too large."""
    if not others:
        return Elimination(largest, {}, 0, 0, slopes)
    sizes = [len(rows.levels[other]) for other in others]
    width, slots = sum(sizes), np.arange(sum(sizes))
    if width > _ONE_BLOCK:
        width, slots = _pack(linked_levels(rows, largest, others))
    affordable = rows.distributed or len(rows.levels[largest]) * width**2 <= _WORK
    if width > BLOCK_LEVELS or sum(sizes) * width > 4 * BLOCK_LEVELS**2 or not affordable:
        return None
    by_effect = dict(zip(others, np.split(slots, np.cumsum(sizes)[:-1]), strict=True))
    return Elimination(largest, by_effect, int(slots.max()) // width + 1, width, slopes)


def _pack(part_of: Ints) -> tuple[int, Ints]:
    """Lay the connected parts out in blocks of one width: that width, and each level's slot."""
    _, part, sizes = np.unique(part_of, return_inverse=True, return_counts=True)
    width, starts, end = max(int(sizes.max()), _SMALLEST_BLOCK), [], 0
    for size in sizes.tolist():
        if end % width + size > width:
            end += -end % width
        starts.append(end)
        end += size
    order = np.argsort(part, kind="stable")
    slots = np.empty_like(order)
    slots[order] = np.arange(len(order)) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
    return width, slots


class _Means(NamedTuple):
    """The weighted means of some groups of the largest fixed effect."""

    groups: Ints
    weights: Floats
    means: Floats  # variables × groups
    along: Floats  # slopes × variables × groups: the coefficients on the orthonormal slopes
    basis: Floats  # columns × slopes × groups: those slopes, from 1 and the given ones


@record
class _Sums:
    systems: Floats  # Z'WZ and C'(D'WD)⁻¹C: 2 × blocks × width × width
    right: Floats  # variables × slots: the right side
    means: list[_Means]

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.systems + other.systems, self.right + other.right, self.means + other.means
        )


class _Piece(NamedTuple):
    """A dense piece of C."""

    block: int
    groups: Ints  # the positions of some groups that lie in the block
    cells: Floats  # groups × width


@record
class Elimination:
    """The exact solver.

    It depends only on the rows' groups, so it serves any values and weights.
    """

    largest: Dimension
    slots: Mapping[Dimension, Ints]  # block × width + place in the block, by level
    blocks: int
    width: int
    slopes: Sequence[Dimension] = ()  # of the largest effect

    def solve(self, rows: Rows) -> Effects:
        """The two equations above: one pass for the others' effects, and one over the keys."""
        found = rows.fold_whole(self.largest, self._eliminate)
        right = found.right
        solution = np.zeros_like(right)
        for block, (system, free) in enumerate(self._reduced(found.systems)):
            slots = block * self.width + np.flatnonzero(free)
            solution[:, slots] = np.linalg.solve(system[np.ix_(free, free)], right[:, slots].T).T

        def through_others(batch: Batch) -> PendingSums[GroupSums]:
            """D'WZ · others, for the constant and then each slope."""
            groups, positions = present(batch.keys[self.largest])
            sums = np.empty((1 + len(self.slopes), len(solution), len(groups)))
            each = (batch.weighted(batch.carried[slope]) for slope in self.slopes)
            for own, weights in zip(sums, [batch.row_weights(), *each], strict=True):
                for block, members, cells in self._cells(batch, weights, positions, len(groups)):
                    own[:, members] = solution[:, self._span(block)] @ cells.T
            return PendingSums(GroupSums(groups, sums.reshape(-1, len(groups))))

        order = np.argsort(np.concatenate([piece.groups for piece in found.means]))
        _, weights, means, along, basis = (
            np.concatenate(parts, axis=-1).take(order, axis=-1)
            for parts in zip(*found.means, strict=True)
        )
        explained = between(means, weights) + sum(map(gram, along)) + solution @ right.T
        if self.slots:
            sums = rows.keys_only().fold(through_others).merged().sums.reshape(-1, *means.shape)
            means -= sums[0] / weights
            along -= np.einsum("ijg,ivg->jvg", basis, sums)
        constant, *slopes = np.einsum("ijg,jvg->ivg", basis, along)
        tables = {self.largest: means + constant}
        tables |= {dimension: solution[:, slots] for dimension, slots in self.slots.items()}
        return Effects(tables | dict(zip(self.slopes, slopes, strict=True)), explained)

    def roots(self, rows: Rows) -> Floats:
        """R with R·R' the inverse of each block's system, as blocks × width × width."""
        systems = rows.keys_only().fold_whole(self.largest, self._eliminate).systems
        roots = np.zeros((self.blocks, self.width, self.width))
        for root, (system, free) in zip(roots, self._reduced(systems), strict=True):
            pairs = np.ix_(free, free)
            root[pairs] = np.linalg.inv(np.linalg.cholesky(system[pairs])).T
        return roots

    def whitened(self, rows: Rows) -> tuple[Floats, Floats]:
        """The `roots` R, and their mean in each group of D.

        A row's levels of R, less its group's mean, are its dummies after D, made orthonormal.
        The shapes are slots × width, and groups × width.
        """
        keys, roots = rows.keys_only(), self.roots(rows)

        def group_means(batch: Batch) -> list[tuple[Ints, Floats]]:
            groups, positions = present(batch.keys[self.largest])
            weights = np.bincount(positions, batch.weights)
            return [
                (groups[members], cells @ roots[block] / weights[members, None])
                for block, members, cells in self._cells(
                    batch, batch.row_weights(), positions, len(groups)
                )
            ]

        means = np.empty((len(rows.levels[self.largest]), self.width))
        for groups, found in keys.fold_whole(self.largest, group_means):
            means[groups] = found
        return roots.reshape(-1, self.width), means

    def rank(self, rows: Rows) -> int:
        """How many of all the fixed effects' dummies are independent."""
        systems = rows.keys_only().fold_whole(self.largest, self._eliminate).systems
        return len(rows.levels[self.largest]) + sum(int(f.sum()) for _, f in self._reduced(systems))

    @property
    def _needs_pivots(self) -> bool:
        """Whether the graph of the levels cannot show which of them are redundant."""
        return len(self.slots) + len(self.slopes) > 1

    def _span(self, block: int) -> slice:
        return slice(block * self.width, (block + 1) * self.width)

    def _eliminate(self, batch: Batch) -> _Sums:
        """Removes the largest fixed effect from a batch that holds whole groups of it."""
        groups, positions = present(batch.keys[self.largest])
        weights = np.bincount(positions, batch.weights).astype(np.float64)
        slots = [by_level[batch.keys[dimension]] for dimension, by_level in self.slots.items()]
        weighted, size = batch.weighted(batch.values), self.blocks * self.width
        means = sum_by(positions, weighted, len(groups)) / weights
        right = sum((sum_by(at, weighted, size) for at in slots), np.zeros((len(means), size)))
        systems = np.zeros((2, self.blocks, self.width, self.width))
        for one, other in product(slots, slots) if self._needs_pivots else ():
            shared = np.bincount(
                one * self.width + other % self.width, batch.weights, size * self.width
            )
            systems[0] += shared.reshape(systems[0].shape)
        for block, members, cells in self._cells(
            batch, batch.row_weights(), positions, len(groups)
        ):
            right[:, self._span(block)] -= means[:, members] @ cells
            cells /= np.sqrt(weights[members])[:, None]
            systems[1, block] += cells.T @ cells
        basis, slopes = self._orthonormal(batch, positions, len(groups))
        along = np.empty((len(slopes), *means.shape))
        for own, slope in zip(along, map(batch.weighted, slopes), strict=True):
            own[:] = sum_by(positions, batch.values * slope, len(groups))
            for block, members, cells in self._cells(batch, slope, positions, len(groups)):
                right[:, self._span(block)] -= own[:, members] @ cells
                systems[1, block] += cells.T @ cells
        return _Sums(systems, right, [_Means(groups, weights, means, along, basis)])

    def _orthonormal(self, batch: Batch, positions: Ints, count: int) -> tuple[Floats, Floats]:
        """`_Means.basis` under the batch's weights, and the slopes that it gives in each row."""
        if not self.slopes:
            return np.zeros((1, 0, count)), np.zeros((0, len(batch)))
        columns = np.array([np.ones(len(batch)), *(batch.carried[it] for it in self.slopes)])
        products = gram_by(positions, columns, batch.weights, count)
        basis = inverse_transpose(cholesky(products, np.einsum("iig->ig", products))[0])[:, 1:]
        return basis, np.einsum("in,ijn->jn", columns, basis.take(positions, axis=-1))

    def _cells(
        self, batch: Batch, weights: Floats, positions: Ints, count: int
    ) -> Iterator[_Piece]:
        """C under these weights, for the `count` groups that are the batch's `positions`."""
        if not self.slots:
            return
        slots = [by_level[batch.keys[dimension]] for dimension, by_level in self.slots.items()]
        block_of = np.zeros(count, dtype=np.intp)
        order = np.arange(count)
        if self.blocks > 1:
            block_of[positions] = slots[0] // self.width
            order = np.argsort(block_of, kind="stable")
            positions, slots = np.argsort(order)[positions], [at % self.width for at in slots]
        step = max(1, _DENSE_CELLS // self.width)
        for start in range(0, count, step):
            members = order[start : start + step]
            inside: Mask | slice = slice(None)
            if count > step:
                inside = (positions >= start) & (positions < start + step)
            first_cell, size = (positions[inside] - start) * self.width, len(members) * self.width
            cells = np.bincount(first_cell + slots[0][inside], weights[inside], size)
            for at in slots[1:]:
                cells += np.bincount(first_cell + at[inside], weights[inside], size)
            table = cells.astype(np.float64, copy=False).reshape(-1, self.width)
            for a, b in pairwise([*run_starts(block_of[members]).tolist(), len(members)]):
                yield _Piece(int(block_of[members[a]]), members[a:b], table[a:b])

    def _reduced(self, systems: Floats) -> Iterator[tuple[Floats, Mask]]:
        """Each block's matrix, and which of its levels are free. The rest are held at zero."""
        for own, links in zip(*systems, strict=True):
            if self._needs_pivots:
                yield own - links, _independent(own - links, own.diagonal())
                continue
            # Two fixed effects give a graph's Laplacian, whose diagonal needs no subtraction.
            np.fill_diagonal(links, 0.0)
            left, right = np.nonzero(links)
            free = connected_parts(left, right, self.width) != np.arange(self.width)
            yield np.diag(links.sum(axis=0)) - links, free


def _independent(system: Floats, weights: Floats) -> Mask:
    """The linearly independent levels, found by Cholesky decomposition with pivoting."""
    from scipy.linalg.lapack import dpstrf

    scale = np.sqrt(np.where(weights > 0, weights, 1.0))
    scaled = system / np.outer(scale, scale)
    free = np.zeros(len(system), dtype=bool)
    if scaled.diagonal().max() > _SINGULAR:  # LAPACK takes the first pivot, however small
        _, order, rank, _ = dpstrf(scaled, tol=_SINGULAR)
        free[order[:rank] - 1] = True
    return free
