"""Any effects, by the `within` solver. It holds the codes and a few variables at a time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from panelse.common.wording import listed
from panelse.effects.elimination import BLOCK_LEVELS
from panelse.effects.tables import Effects
from panelse.engine.batch import Batch, Dimension, Floats, dimension_name
from panelse.engine.rows import Rows
from panelse.errors import DataError

_TOLERANCE = 1e-11
_ITERATIONS = 20_000


def solve_iteratively(rows: Rows, dimensions: Sequence[Dimension]) -> Effects:
    """min Σw·(v − D·a)² over the effects a, by LSMR, for a few variables v at a time."""
    names = listed(map(dimension_name, dimensions))
    if rows.distributed:
        raise DataError(
            f"The effects {names} cannot be absorbed on a Dask cluster, which takes no slopes, "
            f"and no more than {BLOCK_LEVELS:,} linked levels beside the largest effect's. "
            "Run it on one machine."
        )
    import within

    def gather(pick: Callable[[Batch], NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate(rows.fold(lambda batch: [pick(batch)]), axis=-1)

    def term(dimension: Dimension) -> within.Effect:
        codes = gather(lambda batch: batch.keys[dimension].astype(np.uint32))
        if not rows.levels[dimension].is_slope:
            return within.Effect(codes, intercept=True)
        return within.Effect(codes, False, [gather(lambda batch: batch.carried[dimension])])

    design = list(map(term, dimensions))
    weights = gather(Batch.row_weights)
    weights /= weights.mean()
    options = within.LsmrOptions(tol=_TOLERANCE, maxiter=_ITERATIONS)
    # The first is the quicker, but weights far apart, as Poisson's are, can break its factors.
    kinds = within.PreconditionerConfig
    preconditioners = [kinds.Additive(), kinds.Diagonal()]
    solver = None

    def solve(values: NDArray[np.float64]) -> Floats:
        nonlocal solver
        while preconditioners:
            try:
                solver = solver or within.Solver(
                    design, weights=weights, preconditioner=preconditioners[0]
                )
                if all((solved := solver.solve_batch(values.T, options)).converged):
                    return solved.x.T.copy()
            except (ValueError, RuntimeError):
                pass
            solver = None
            preconditioners.pop(0)
        raise DataError(
            f"The effects {names} did not converge in {_ITERATIONS:,} iterations: their "
            "groups are too weakly connected. Absorb fewer effects."
        )

    stride = max(2, (1 << 23) // rows.size)
    solutions: list[Floats] = []
    while len(values := gather(lambda b: b.values[len(solutions) :][:stride].copy())):
        means = values.mean(axis=1, keepdims=True)
        values -= means  # the tolerance is relative, and should be to the spread
        effects = solve(values)
        effects[:, : len(rows.levels[dimensions[0]])] += means
        solutions.extend(effects)
    ends = np.cumsum([len(rows.levels[dimension]) for dimension in dimensions])
    tables = np.split(np.array(solutions), ends[:-1], axis=1)
    return Effects(dict(zip(dimensions, tables, strict=True)))
