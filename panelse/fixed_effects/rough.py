"""Solves for fixed effects to two digits, which is enough for a check on a few rows in memory.

Conjugate gradients on D'WD · effects = D'Wv need no set-up, which is most of an exact solver's work
on so few rows.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from panelse.engine.algebra import conjugate_gradients
from panelse.engine.batch import Dimension, Floats
from panelse.engine.rows import Rows
from panelse.engine.sums import sum_by
from panelse.errors import DataError
from panelse.fixed_effects.estimates import Effects, summed

_TOLERANCE = 0.02  # of a variable's norm


def solve_roughly(rows: Rows, dimensions: Sequence[Dimension]) -> Effects:
    """`rows` are one batch. A `DataError` means that their groups are too weakly connected."""
    batch, sizes = rows.read(0), [len(rows.levels[dimension]) for dimension in dimensions]
    ends = pairwise(np.cumsum([0, *sizes]).tolist())
    spans = {dimension: slice(*end) for dimension, end in zip(dimensions, ends, strict=True)}
    factors = {it: batch.row_weights() * batch.carried.get(it, 1.0) for it in dimensions}

    def sums(variable: Floats) -> Floats:
        """D'W·v."""
        each = zip(factors.items(), sizes, strict=True)
        return np.hstack([sum_by(batch.keys[d], (f * variable)[None], n)[0] for (d, f), n in each])

    def system(effects: Floats) -> Floats:
        tables = ({d: own[span] for d, span in spans.items()} for own in effects.T.copy())
        return np.column_stack([sums(summed(batch, table)) for table in tables])

    each = zip(factors.items(), sizes, strict=True)
    diagonal = np.hstack(
        [np.bincount(batch.keys[d], f * batch.carried.get(d, 1.0), n) for (d, f), n in each]
    )
    scales = 1 / np.where(diagonal > 0, diagonal, np.inf)[:, None]
    right = np.column_stack(list(map(sums, batch.values)))
    squares = np.einsum("vn,vn->v", batch.weighted(batch.values), batch.values)
    solution = conjugate_gradients(system, scales.__mul__, right, _TOLERANCE**2 * squares)
    if solution is None:
        raise DataError("The fixed effects did not converge.")
    return Effects({dimension: solution[span].T.copy() for dimension, span in spans.items()})
