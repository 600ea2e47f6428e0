"""Each variance as a sum over all pairs of rows, written from its definition."""

import numpy as np


def least_squares(x, y, w=None):
    """Coefficients, bread and scores."""
    w = np.ones(len(y)) if w is None else w
    bread = np.linalg.inv(x.T @ (x * w[:, None]))
    b = bread @ x.T @ (w * y)
    return b, bread, x * (w * (y - x @ b))[:, None]


def same(values):
    return values[:, None] == values[None, :]


def pair_weights(method, lags, firm, period, ssc, a):
    """The weight of each pair of rows in the meat."""
    distance = np.abs(period[:, None] - period[None, :])
    flat, bartlett = 1.0 * (distance <= lags), np.maximum(1 - distance / (lags + 1), 0)
    firms, periods = len(set(firm)), len(set(period))
    cells = len(set(zip(firm, period, strict=True)))
    fewest = {"hh": periods, "dk": periods, "nw": cells}.get(method, min(firms, periods))

    def c(groups):
        groups = fewest if ssc == "min" else groups
        return 1.0 if ssc == "none" else groups / (groups - 1) * a

    kernel = flat if method in ("thompson", "hh") else bartlett
    if method in ("thompson", "chs"):
        return c(firms) * same(firm) + c(periods) * kernel - c(cells) * same(firm) * kernel
    if method in ("hh", "dk"):
        return c(periods) * kernel
    if method == "nw":
        return c(cells) * same(firm) * kernel
    b = (lags + 1) / periods
    return c(firms) * same(firm) + c(periods) * kernel / (1 - b + b**2 / 3)


def sandwich(bread, scores, weights):
    return bread @ scores.T @ weights @ scores @ bread.T


def any_shared(*dimensions):
    return 1.0 * np.any([same(values) for values in dimensions], axis=0)
