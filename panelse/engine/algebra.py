"""Matrix algebra: cross-products by BLAS, and solvers for many small systems at once.

Many small matrices lie along the last axis of one array.
"""

from collections.abc import Callable, Sequence

import numpy as np

from panelse.engine.batch import Floats, Ints, Mask

_PIECE = 2_048

_SINGULAR = 1e-11  # of a variable's sum of squares left unexplained
_ITERATIONS = 200

Operator = Callable[[Floats], Floats]


def gram(values: Floats, weights: Floats | None = None) -> Floats:
    """Σ w·v·v' over the rows."""
    if weights is not None:
        return cross(values * weights, values)
    if not _is_skinny(values):
        return values @ values.T
    products = np.empty((len(values), len(values)))
    products[:-1] = cross(values[:-1], values)  # unequal shapes avoid BLAS's slow symmetric routine
    products[-1] = np.append(products[:-1, -1], values[-1] @ values[-1])
    return products


def cross(left: Floats, right: Floats) -> Floats:
    """left · right'. With few variables, BLAS is much faster on pieces that fit its cache."""
    if not _is_skinny(right):
        return left @ right.T
    count, rest = divmod(right.shape[1], _PIECE)
    a, b = (v[:, rest:].reshape(len(v), count, _PIECE) for v in (left, right))
    products: Floats = (a.transpose(1, 0, 2) @ b.transpose(1, 2, 0)).sum(axis=0)
    return products + left[:, :rest] @ right[:, :rest].T


def _is_skinny(values: Floats) -> bool:
    return 1 < len(values) <= 16 and values.shape[1] >= 4 * _PIECE


def lagged_products(sums: Floats, periods: Ints, kernel: Sequence[float]) -> Floats:
    """Σ_l kernel[l−1] · Σ_t (s_t s'_{t+l} + transpose), for strictly rising periods.

    Sums are paired by the distance between their periods, so a gap is never skipped over.
    """
    weight_at = np.array([0.0, *kernel, 0.0])
    products = np.zeros((len(sums), len(sums)))
    for shift in range(1, min(len(kernel) + 1, len(periods))):
        weights = weight_at.take(periods[shift:] - periods[:-shift], mode="clip")
        products += cross(sums[:, :-shift] * weights, sums[:, shift:])
    return products + products.T


def cholesky(products: Floats, sizes: Floats, singular: float = _SINGULAR) -> tuple[Floats, Mask]:
    """Lower triangular roots, and which pivots count. A collinear variable's column is zero.

    `sizes` are the sums of squares against which each pivot is judged.
    """
    root = np.zeros_like(products)
    counts = np.zeros(products.shape[1:], dtype=bool)
    for j in range(len(products)):
        rest = products[j:, j] - np.einsum("ikg,kg->ig", root[j:, :j], root[j, :j])
        counts[j] = rest[0] > singular * sizes[j]
        root[j:, j] = rest * (counts[j] / np.sqrt(np.where(counts[j], rest[0], 1.0)))
    return root, counts


def orthonormal(products: Floats, sizes: Floats) -> Floats:
    """Combinations of some variables that are orthonormal and span them all: rank × variables.

    `sizes` are the sums of squares against which a combination counts as nothing.
    """
    scale = np.sqrt(np.where(sizes > 0, sizes, 1.0))
    squares, directions = np.linalg.eigh(products / np.outer(scale, scale))
    counts = squares > _SINGULAR
    return np.asarray((directions[:, counts] / np.sqrt(squares[counts])).T / scale)


def back_substitute(root: Floats, right: Floats) -> Floats:
    """Solves root'·x = right, with zero for a variable whose column is zero."""
    x = np.zeros_like(right)
    for j in reversed(range(len(root))):
        known = np.einsum("kg,k...g->...g", root[j + 1 :, j], x[j + 1 :])
        x[j] = (right[j] - known) / np.where(root[j, j] > 0, root[j, j], np.inf)
    return x


def inverse_transpose(root: Floats) -> Floats:
    """The inverse of root', with zeros for a variable whose column is zero."""
    identity = np.repeat(np.eye(len(root))[:, :, None], root.shape[-1], axis=2)
    return back_substitute(root, identity)


def conjugate_gradients(
    system: Operator, precondition: Operator, right: Floats, negligible: Floats
) -> Floats | None:
    """Solves system(x) = right for all columns at once, which SciPy's cannot. None if it fails.

    A column stops once the sum of squares that is still to be explained is `negligible`.
    """
    solution, residuals = np.zeros_like(right), right.copy()
    direction, before = np.zeros_like(right), np.ones(len(negligible))
    for _ in range(_ITERATIONS):
        guess = precondition(residuals)
        left = np.sum(guess * residuals, axis=0)
        if not (is_moving := left > negligible).any():
            return solution
        direction = np.where(is_moving, guess + left / before * direction, 0.0)
        change = system(direction)
        if ((curvature := np.sum(direction * change, axis=0))[is_moving] <= 0).any():
            return None
        step, before = left / np.where(is_moving, curvature, np.inf), np.where(is_moving, left, 1.0)
        solution += step * direction
        residuals -= step * change
    return None
