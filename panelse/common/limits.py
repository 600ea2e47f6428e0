"""The limits on the size of a job.

They lie above real use, and are checked before memory is spent.
"""

import os

from panelse.errors import DataError, PanelseError

REGRESSORS = 2_000
CLUSTER_DIMENSIONS = 8
FORMULA_DEPTH = 100
FORMULA_LENGTH = 100_000
LAGS = 1_000_000
PERIODS = 2**31  # from a calendar's first to its last
LAG_RANGE = 200  # terms from one lag(x, 1:k)
SUBSAMPLES = 50
GRID_CELLS = 400
PLOTTED_GROUPS = 50_000
MODELS = 200  # from one formula
BINS = 1_000
OPERANDS = 10_000  # in an expression, once every --let in it is written out
EFFECT_SLOPES = 20
GROUP_TERMS = 100  # in each regression of `groups`
GROUP_NUMBERS = 200_000_000  # its coefficients, over all regressions
WIDE_COLUMNS = 20_000  # from one wide()
WIDE_CELLS = 100_000_000  # wide() may make more only if one in WIDE_SPARSITY has a value
WIDE_SPARSITY = 20
JOIN_ROWS = 100_000_000  # a join may give more only if that is within JOIN_GROWTH times an input
JOIN_GROWTH = 100
REPS = 10_000_000
TABLE_NUMBERS = 1 << 27  # 1 GB: the most that a table of sums by cluster may hold
HELD_BYTES = 256 << 20  # a table up to this size is read once, and kept in memory


def fits_in_memory(height: int, width: int) -> bool:
    return 8 * height * width <= int(os.environ.get("PANELSE_HELD_BYTES", HELD_BYTES))


def check_regressors(count: int, error: type[PanelseError] = DataError) -> None:
    if count > REGRESSORS:
        raise error(
            f"The formula makes {count:,} regressors or more, and the limit is {REGRESSORS:,}. "
            "Absorb dummies as fixed effects instead: y ~ x | firm"
        )
