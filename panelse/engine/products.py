"""Cross-products, which stay with BLAS."""

from collections.abc import Sequence

import numpy as np

from panelse.engine.batch import Floats, Ints

_PIECE = 2_048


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
