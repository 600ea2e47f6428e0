"""winsor, mean, scale and bin: what they need of a whole group, and then their value in a row."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
import polars as pl

from panelse.engine.batch import Floats, Ints
from panelse.engine.moments import GroupMoments
from panelse.formula.compiler import Aggregate

_ByRow = Callable[[Floats, Ints], Floats]  # from values and their groups' codes


def aggregated(rows: pl.LazyFrame, step: Aggregate) -> pl.Expr:
    """The step as an expression of one row. `rows` are those that the statistic is taken over."""
    keys = list(step.by) or ["everyone"]
    known = rows.select(*step.by, everyone=0, value=step.source).drop_nulls().collect()
    if known.is_empty():
        return pl.lit(None, pl.Float64)
    groups = known.select(keys).unique().sort(keys).with_row_index("code")
    known = known.join(groups, on=keys).sort("code", "value")
    by_row = _prepare(step, known["value"].to_numpy(), known["code"].to_numpy().astype(np.intp))

    def evaluate(columns: Sequence[pl.Series]) -> pl.Series:
        values, *labels = columns
        frame = pl.DataFrame({"value": values, **dict(zip(step.by, labels, strict=True))})
        codes = frame.with_columns(everyone=0).join(
            groups, on=keys, how="left", maintain_order="left"
        )
        with np.errstate(all="ignore"):
            found = by_row(values.to_numpy(), codes["code"].fill_null(0).to_numpy())
        is_known = (values.is_not_null() & codes["code"].is_not_null()).to_numpy()
        return pl.Series(np.where(is_known, found, np.nan), nan_to_null=True)

    return pl.map_batches([step.source, *step.by], evaluate, pl.Float64, is_elementwise=True)


def _prepare(step: Aggregate, values: Floats, codes: Ints) -> _ByRow:
    """`values` rise within each group, and the groups follow one another."""
    counts = np.bincount(codes)
    if step.function == "winsor":
        low, high = (quantile(values, counts, share) for share in (step.setting, 1 - step.setting))
        return lambda value, code: np.clip(value, low[code], high[code])
    if step.function == "bin":
        cuts = [quantile(values, counts, j, step.setting) for j in range(1, int(step.setting))]
        return lambda value, code: reduce(
            np.add, (value > cut[code] for cut in cuts), np.ones(len(value))
        )
    moments = GroupMoments.of(codes, values[None], None)
    mean = moments.mean[0]
    if step.function == "mean":
        return lambda _, code: mean[code]
    deviation = np.sqrt(moments.comoment[0, 0] / np.where(counts > 1, counts - 1, np.nan))
    return lambda value, code: (value - mean[code]) / deviation[code]


def quantile(values: Floats, counts: Ints, share: float, of: float = 1.0) -> Floats:
    """Hyndman and Fan's type 7, at share/of in each group. Dividing last keeps 3/10 of 10 whole."""
    place = (counts - 1) * share / of
    below = np.cumsum(counts) - counts + place.astype(np.intp)
    fraction = place % 1
    found: Floats = values[below] + fraction * (values[below + (fraction > 0)] - values[below])
    return found
