"""Absorbs fixed effects: solves for each variable's effects, so that a batch can be demeaned."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelse.engine.batch import Batch, Dimension, Floats, Ints, Mask, dimension_name
from panelse.engine.rows import Rows
from panelse.engine.sums import gram, present, sum_by
from panelse.errors import DataError
from panelse.wording import listed

_DIRECT_LEVELS = 3_000  # the smaller of two effects is solved as a dense system up to this size
_DIRECT_WORK = 5e11
_DENSE_CELLS = 1 << 21
_TOLERANCE = 1e-13
_ITERATIONS = 20_000


@dataclass(frozen=True)
class Effects:
    tables: Mapping[Dimension, Floats]  # variables × levels

    def remove(self, batch: Batch) -> Batch:
        values = batch.values.copy()
        for dimension, table in self.tables.items():
            codes = batch.keys[dimension]
            for row, effects in zip(values, table, strict=True):
                row -= effects.take(codes)
        return batch.holding(values)


def absorb(rows: Rows, dimensions: Sequence[Dimension]) -> Rows:
    return rows.map(solve_effects(rows, dimensions).remove) if dimensions else rows


def solve_effects(rows: Rows, dimensions: Sequence[Dimension]) -> Effects:
    """Weighted least squares of every variable on the effects' dummies."""
    distinct = {frozenset(dimension): dimension for dimension in dimensions}
    # year adds nothing beside ind^year.
    needed = [d for columns, d in distinct.items() if not any(columns < it for it in distinct)]
    needed.sort(key=lambda dimension: -len(rows.levels[dimension]))
    sizes = [len(rows.levels[dimension]) for dimension in needed]
    if len(needed) == 1:
        return Effects({needed[0]: _group_means(rows, needed[0])})
    affordable = rows.distributed or sizes[0] * sizes[1] ** 2 <= _DIRECT_WORK
    if len(needed) == 2 and sizes[1] <= _DIRECT_LEVELS and affordable:
        return _two_way(rows, *needed)
    return _iterative(rows, needed)


def _group_means(rows: Rows, dimension: Dimension) -> Floats:
    def weighted(batch: Batch) -> Batch:
        return batch.holding(np.vstack([batch.weighted(batch.values), batch.row_weights()]))

    (sums,) = rows.map(weighted).sums(dimension)
    means: Floats = sums[:-1] / sums[-1]
    return means


def _two_way(rows: Rows, large: Dimension, small: Dimension) -> Effects:
    """Exact: eliminate the larger effect, and solve what is left for the smaller."""
    size = len(rows.levels[small])

    def eliminate(batch: Batch) -> tuple[Floats, Floats, list[tuple[Ints, Floats, Floats]]]:
        groups, places = present(batch.keys[large])
        codes, weights, weighted = batch.keys[small], batch.weights, batch.weighted(batch.values)
        totals = np.bincount(places, weights).astype(np.float64)
        means = sum_by(places, weighted, len(groups)) / totals
        links, sums = np.zeros((size, size)), sum_by(codes, weighted, size)
        stride = max(1, _DENSE_CELLS // size)
        for start in range(0, len(groups), stride):
            part = slice(start, min(start + stride, len(groups)))
            inside: Mask | slice = slice(None)
            if len(groups) > stride:
                inside = (places >= part.start) & (places < part.stop)
            cells = np.bincount(
                (places[inside] - start) * size + codes[inside],
                batch.row_weights()[inside],
                (part.stop - start) * size,
            ).reshape(-1, size)
            sums -= means[:, part] @ cells
            links += gram(cells.T / np.sqrt(totals[part]))
        return links, sums, [(groups, totals, means)]

    links, sums, pieces = rows.fold_whole(large, eliminate)
    groups, totals, means = (np.concatenate(parts, axis=-1) for parts in zip(*pieces, strict=True))
    order = np.argsort(groups)
    small_effects = _solve_laplacian(links, sums)

    def fitted(batch: Batch) -> Batch:
        return batch.holding(batch.weighted(small_effects.take(batch.keys[small], axis=1)))

    (explained,) = rows.keys_only().map(fitted).sums(large)
    return Effects({large: means[:, order] - explained / totals[order], small: small_effects})


def _solve_laplacian(links: Floats, sums: Floats) -> Floats:
    """One level in each connected part of the panel is held at zero."""
    np.fill_diagonal(links, 0.0)
    free = np.ones(len(links), dtype=bool)
    unseen = free.copy()
    while unseen.any():
        frontier = np.flatnonzero(unseen)[:1]
        free[frontier] = False
        while len(frontier):
            unseen[frontier] = False
            frontier = np.flatnonzero(links[frontier].any(axis=0) & unseen)
    laplacian = np.diag(links.sum(axis=0)) - links
    effects = np.zeros_like(sums)
    effects[:, free] = np.linalg.solve(laplacian[np.ix_(free, free)], sums[:, free].T).T
    return effects


def _iterative(rows: Rows, dimensions: Sequence[Dimension]) -> Effects:
    """Any effects, by the `within` solver. It holds the codes and a few variables at a time."""
    names = listed(map(dimension_name, dimensions))
    if rows.distributed:
        raise DataError(
            f"The effects {names} cannot be absorbed on a Dask cluster, which takes two at most, "
            f"the smaller with up to {_DIRECT_LEVELS:,} levels. Run it on one machine."
        )
    import within

    def gather(pick: Any) -> Any:
        return np.concatenate(rows.fold(lambda batch: [pick(batch)]), axis=-1)

    codes = gather(lambda b: np.array([b.keys[d] for d in dimensions], dtype=np.uint32))
    weights = gather(Batch.row_weights)
    solver = within.Solver(codes.T, weights=weights / weights.mean())
    options = within.LsmrOptions(tol=_TOLERANCE, maxiter=_ITERATIONS)
    stride = max(2, (1 << 23) // rows.size)
    solutions: list[Floats] = []
    while len(values := gather(lambda b: b.values[len(solutions) :][:stride].copy())):
        means = values.mean(axis=1, keepdims=True)
        values -= means  # the tolerance is relative, and should be to the spread
        solved = solver.solve_batch(values.T, options)
        if not all(solved.converged):
            raise DataError(
                f"The effects {names} did not converge in {_ITERATIONS:,} iterations: their "
                "groups are too weakly connected. Absorb fewer effects."
            )
        effects = solved.x.T.copy()
        effects[:, : len(rows.levels[dimensions[0]])] += means
        solutions.extend(effects)
    ends = np.cumsum([len(rows.levels[dimension]) for dimension in dimensions])
    tables = np.split(np.array(solutions), ends[:-1], axis=1)
    return Effects(dict(zip(dimensions, tables, strict=True)))
