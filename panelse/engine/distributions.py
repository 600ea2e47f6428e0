"""p-values and intervals from the t distribution or, where `df` is None, the normal one."""

import numpy as np

from panelse.engine.batch import Floats


def two_sided_p(statistic: Floats, df: Floats | float | None) -> Floats:
    from scipy import special

    tail = -np.abs(statistic)
    p: Floats = 2 * (special.ndtr(tail) if df is None else special.stdtr(df, tail))
    return p


def confidence_limits(
    estimate: Floats, std_error: Floats, df: Floats | None, level: float
) -> Floats:
    """The lower and upper limits, as 2 × terms."""
    from scipy import special

    tail = (1 - level) / 2
    low = special.ndtri(tail) if df is None else special.stdtrit(df, tail)
    return np.array([estimate + low * std_error, estimate - low * std_error])
