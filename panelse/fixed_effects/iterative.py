"""Solves for fixed effects with the iterative `within` library, a few variables at a time."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from panelse.common.messages import listed
from panelse.engine.batch import Batch, Dimension, Floats, dimension_name
from panelse.engine.rows import Rows
from panelse.errors import DataError
from panelse.fixed_effects.elimination import BLOCK_LEVELS
from panelse.fixed_effects.estimates import Effects

_TOLERANCE = 1e-11
_ITERATIONS = 20_000
_NUMBERS_AT_ONCE = 1 << 23


def solve_iteratively(rows: Rows, dimensions: Sequence[Dimension]) -> Effects:
    """min Σw·(v − D·a)² over the fixed effects a, by LSMR, for a few variables v at a time."""
    solver = _Solver(rows, dimensions)
    at_once = max(2, _NUMBERS_AT_ONCE // rows.size)
    solutions: list[Floats] = []  # for each variable, every level of every fixed effect

    def next_variables(batch: Batch) -> Floats:
        return batch.values[len(solutions) : len(solutions) + at_once].copy()

    while len(values := _gather(rows, next_variables)):
        means = values.mean(axis=1, keepdims=True)
        values -= means  # the tolerance is relative, and should be to the spread
        effects = solver.solve(values)
        effects[:, : len(rows.levels[dimensions[0]])] += means
        solutions.extend(effects)
    ends = np.cumsum([len(rows.levels[dimension]) for dimension in dimensions])
    tables = np.split(np.array(solutions), ends[:-1], axis=1)
    return Effects(dict(zip(dimensions, tables, strict=True)))


class _Solver:
    """`within`'s solver for these fixed effects, which falls back on a plainer preconditioner."""

    def __init__(self, rows: Rows, dimensions: Sequence[Dimension]) -> None:
        self._names = listed(map(dimension_name, dimensions))
        if rows.distributed:
            raise DataError(
                f"The fixed effects {self._names} cannot be absorbed on a Dask cluster. There, "
                f"only the largest can have slopes, and the others no more than {BLOCK_LEVELS:,} "
                "linked levels. Run it on one machine."
            )
        import within

        def term(dimension: Dimension) -> within.Effect:
            codes = _gather(rows, lambda batch: batch.keys[dimension].astype(np.uint32))
            if not rows.levels[dimension].slope_of:
                return within.Effect(codes, intercept=True)
            return within.Effect(codes, False, [_gather(rows, lambda it: it.carried[dimension])])

        weights = _gather(rows, Batch.row_weights)
        weights /= weights.mean()
        self._build = partial(within.Solver, list(map(term, dimensions)), weights=weights)
        self._options = within.LsmrOptions(tol=_TOLERANCE, maxiter=_ITERATIONS)
        # The first is the quicker, but weights far apart, as Poisson's are, can break its factors.
        kinds = within.PreconditionerConfig
        self._preconditioners = [kinds.Additive(), kinds.Diagonal()]
        self._built: within.Solver | None = None

    def solve(self, values: Floats) -> Floats:
        """Variables × rows → variables × levels."""
        while self._preconditioners:
            # Its warnings are about the preconditioner, and convergence is checked here.
            with suppress(ValueError, RuntimeError), warnings.catch_warnings(action="ignore"):
                self._built = self._built or self._build(preconditioner=self._preconditioners[0])
                solved = self._built.solve_batch(np.asarray(values.T, np.float64), self._options)
                if all(solved.converged):
                    return solved.x.T.copy()
            self._built = None
            self._preconditioners.pop(0)
        raise DataError(
            f"The fixed effects {self._names} did not converge in {_ITERATIONS:,} iterations: "
            "their groups are too weakly connected. Absorb fewer of them."
        )


def _gather(rows: Rows, pick: Callable[[Batch], NDArray[Any]]) -> NDArray[Any]:
    """One array for all the rows, from its piece in each batch."""
    return np.concatenate(rows.fold(lambda batch: [pick(batch)]), axis=-1)
