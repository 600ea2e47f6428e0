"""The estimated fixed effects of each variable, by which a batch is demeaned."""

from collections.abc import Mapping

import numpy as np

from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats
from panelse.engine.moments import Moments
from panelse.engine.rows import Rows

_KEPT = 1e-3  # of a sum of squares; with less, subtraction would cost more than three digits


@record
class Effects:
    tables: Mapping[Dimension, Floats]  # variables × levels
    explained: Floats | None = None  # their part of the variables' comoment, if it came for free

    def demeaned_moments(self, rows: Rows, raw: Moments) -> Moments:
        """Total less explained, or from another pass where that would lose digits."""
        if self.explained is not None:
            comoment, total = raw.comoment - self.explained, raw.comoment.diagonal()
            rounding = total + np.abs(raw.mean) * np.sqrt(total * raw.weight)
            if (comoment.diagonal() > _KEPT * rounding).all():
                return Moments(raw.weight, np.zeros_like(raw.mean), (comoment + comoment.T) / 2)
        return rows.map(self.remove).fold(Moments.of)

    def remove(self, batch: Batch) -> Batch:
        values = np.empty_like(batch.values)
        for variable, (row, left) in enumerate(zip(values, batch.values, strict=True)):
            for dimension, table in self.tables.items():
                left = np.subtract(left, batch.spread(dimension, table[variable]), out=row)
        return batch.with_values(values) if self.tables else batch

    def of_combination(self, weights: Floats) -> dict[Dimension, Floats]:
        """The fixed effects of Σ weight × variable, by level."""
        return {dimension: weights @ table for dimension, table in self.tables.items()}


def summed(batch: Batch, tables: Mapping[Dimension, Floats]) -> Floats:
    """Each row's total of one variable's fixed effects."""
    total = np.zeros(len(batch))
    for dimension, table in tables.items():
        total += batch.spread(dimension, table)
    return total


def between(means: Floats, weights: Floats) -> Floats:
    """The comoment of the groups' means (variables × groups)."""
    return Moments.of(Batch(means, {}, weights)).comoment
