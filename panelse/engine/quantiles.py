"""Sample quantiles, by Hyndman and Fan's (1996) types 7 and 2."""

import numpy as np

from panelse.engine.batch import Floats, Ints
from panelse.options.data import Quantiles

_ROUNDING = 4 * np.finfo(float).eps  # 700 × 0.01 is a little more than 7


def quantile(
    ordered: Floats, counts: Ints, rule: Quantiles, share: float, of: float = 1.0
) -> Floats:
    """Each group's quantile at share ÷ of. Dividing last keeps 3/10 of 10 whole.

    `ordered` holds the groups one after another, each in ascending order, and none is empty.
    """
    starts = np.cumsum(counts) - counts
    if rule == "stata":  # the ⌈np⌉th value or, if np is whole, its mean with the next
        position = counts * share / of
        low = np.ceil(position * (1 - _ROUNDING)).astype(np.intp) - 1
        high = np.floor(position * (1 + _ROUNDING)).astype(np.intp)
        found: Floats = (
            ordered[starts + low.clip(0)] + ordered[starts + high.clip(max=counts - 1)]
        ) / 2
        return found
    position = (counts - 1) * share / of
    below, fraction = starts + position.astype(np.intp), position % 1
    step = ordered[below + (fraction > 0)] - ordered[below]
    return np.asarray(ordered[below] + fraction * step, dtype=np.float64)
