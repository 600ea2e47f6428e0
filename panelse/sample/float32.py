"""Measures what storage in 32-bit floats may have done to a formula's variables.

Each stored value is moved by about its rounding error, and the variables are worked out again.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from panelse.engine.batch import Floats
from panelse.panel.variables import KEPT

_ERROR = 2.0**-23  # relative; twice the most that one rounding does
_EXACT_UP_TO = 2.0**24
_JUMP = 1e-3  # of a variable's size. A change beyond it is a comparison that came out otherwise
_ROWS = 100_000


def jittered(frame: pl.LazyFrame, columns: Sequence[str]) -> pl.LazyFrame:
    """The columns moved up or down by their rounding error. Equal values move alike.

    Whole numbers were stored exactly, and do not move.
    """

    def jitter(seed: int, name: str) -> pl.Expr:
        value = pl.col(name)
        sign = 2.0 * (value.hash(seed) % 2) - 1
        is_exact = (value == value.floor()) & (value.abs() <= _EXACT_UP_TO)
        return pl.when(is_exact).then(value).otherwise(value * (1 + _ERROR * sign))

    present = frame.collect_schema()
    return frame.with_columns(jitter(i, name) for i, name in enumerate(columns) if name in present)


def error_products(plain: pl.LazyFrame, moved: pl.LazyFrame, columns: Sequence[str]) -> Floats:
    """The mean of ΔΔ' over the complete rows, where Δ is how far the columns have moved."""
    changes = moved.select(pl.col(columns).name.suffix(" moved"))
    both = pl.concat([plain, changes], how="horizontal")
    both = both.filter(KEPT) if KEPT in plain.collect_schema() else both
    both = both.filter(pl.all_horizontal(pl.col(columns).is_finite()))
    height = both.select(pl.len()).collect().item()
    rows = both.gather_every(max(1, height // _ROWS)).collect()
    values = rows.select(columns).to_numpy()
    errors = rows.select(f"{name} moved" for name in columns).to_numpy() - values
    errors[~(np.abs(errors) <= _JUMP * np.abs(values).mean(axis=0))] = 0.0
    products: Floats = errors.T @ errors / len(errors)
    return products
