"""Entropy balancing (Hainmueller, 2012): the most even weights that give the controls set means.

The shares are pᵢ ∝ exp(λ'zᵢ), where z is a control's variables less their targets. λ minimises the
convex dual log Σ exp(λ'zᵢ), whose gradient Σ pᵢ·zᵢ is the imbalance that is left.
"""

from bisect import bisect_left

import numpy as np

from panelse.engine.batch import Floats, Mask

_BALANCED = 1e-11  # of a variable's spread
_ITERATIONS, _HALVINGS = 200, 60


class NoBalanceError(Exception):
    def __init__(self, variable: int, power: int, is_alone: bool) -> None:
        self.variable, self.power = variable, power
        self.is_alone = is_alone  # it fails even without the variables before it


def balancing_weights(x: Floats, is_treated: Mask, moments: int) -> Floats:
    """1 for a treated row. The controls' weights sum to the number treated."""
    treated = x[:, is_treated]
    # The powers of a standardised x have the same span, and far less rounding.
    x = (x - treated.mean(axis=1, keepdims=True)) / _spread(x)
    powers = np.vstack([x**power for power in range(1, moments + 1)])
    z = powers[:, ~is_treated] - powers[:, is_treated].mean(axis=1, keepdims=True)
    z /= _spread(powers)
    if (shares := _shares(z)) is None:
        alone = (i for i in range(len(z)) if _shares(z[[i]]) is None)
        if (first := next(alone, None)) is not None:
            raise NoBalanceError(first % len(x), first // len(x) + 1, is_alone=True)
        first = bisect_left(range(len(z) - 1), True, key=lambda i: _shares(z[: i + 1]) is None)
        raise NoBalanceError(first % len(x), first // len(x) + 1, is_alone=False)
    weights = np.ones(len(is_treated))
    weights[~is_treated] = shares * treated.shape[1]
    return weights


def _spread(x: Floats) -> Floats:
    """Each variable's standard deviation. A constant gets an infinite one, and so becomes zero."""
    return np.where(np.ptp(x, axis=1) > 0, x.std(axis=1), np.inf)[:, None]


def _shares(z: Floats) -> Floats | None:
    """By Newton's method with step halving. None if no positive shares make the mean of z zero."""
    index = np.zeros(z.shape[1])
    dual, shares = _dual(index)
    for _ in range(_ITERATIONS):
        gradient = z @ shares
        if np.abs(gradient).max(initial=0) < _BALANCED:
            return shares
        if dual < -1e-9:  # it never falls below the solution's entropy, which is not negative
            return None
        # Σ p·z·z' is the Hessian once the gradient vanishes, and stays invertible until then.
        curvature = (z * shares) @ z.T
        scale = 1 / np.sqrt(np.where(curvature.diagonal() > 0, curvature.diagonal(), np.inf))
        inverse = np.linalg.pinv(curvature * np.outer(scale, scale), 1e-14, hermitian=True)
        step = -(scale * (inverse @ (scale * gradient))) @ z
        for _ in range(_HALVINGS):
            if (trial := _dual(index + step))[0] <= dual + 1e-13:
                break
            step /= 2
        index, (dual, shares) = index + step, trial
    return None


def _dual(index: Floats) -> tuple[float, Floats]:
    scaled = np.exp(index - index.max())
    return float(index.max() + np.log(scaled.sum())), scaled / scaled.sum()
