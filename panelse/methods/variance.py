"""From variances to standard errors, where subtraction may have left them negative."""

import numpy as np

from panelse.engine.batch import Floats


def standard_errors(variances: Floats, floor: Floats | float) -> Floats:
    """NaN where a variance is negative, or no more than the `floor` of rounding."""
    return np.sqrt(np.where(variances > floor, variances, np.nan))


def least_eigenvalue(matrix: Floats) -> float:
    """Of the matrix scaled to a unit diagonal, so that it is free of units."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1.0
    return float(np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0])


def repair(covariance: Floats) -> Floats | None:
    """Negative eigenvalues set to zero (Cameron, Gelbach and Miller); None if there are none."""
    if (known := np.isfinite(covariance.diagonal())).any() and not known.all():
        if (part := repair(covariance[np.ix_(known, known)])) is None:
            return None
        whole = covariance.copy()
        whole[np.ix_(known, known)] = part
        return whole
    if np.isnan(covariance).any() or least_eigenvalue(covariance) > -1e-10:
        return None
    # Large entries first, and only the change added: both keep the digits of small variances.
    order = np.argsort(-np.abs(covariance.diagonal()))
    values, vectors = np.linalg.eigh(covariance[np.ix_(order, order)])
    vectors = vectors[np.argsort(order)]
    repaired: Floats = covariance - (vectors * np.minimum(values, 0)) @ vectors.T
    return repaired
