"""Stated limits. They lie above real use, and refuse before memory is spent."""

from panelse.errors import DataError, PanelseError

REGRESSORS = 2_000
CLUSTER_DIMENSIONS = 8
FORMULA_DEPTH = 100
FORMULA_LENGTH = 100_000
LAGS = 1_000_000
REPS = 10_000_000


def check_regressors(count: int, error: type[PanelseError] = DataError) -> None:
    if count > REGRESSORS:
        raise error(
            f"The formula makes {count:,} regressors or more, and the limit is {REGRESSORS:,}. "
            "Absorb dummies instead of listing them: y ~ x | firm"
        )
