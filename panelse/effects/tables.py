"""The estimated effects of each variable, by which a batch is demeaned."""

from collections.abc import Mapping
from dataclasses import dataclass

from panelse.engine.batch import Batch, Dimension, Floats


@dataclass(frozen=True)
class Effects:
    tables: Mapping[Dimension, Floats]  # variables × levels

    def remove(self, batch: Batch) -> Batch:
        values = batch.values.copy()
        for dimension, table in self.tables.items():
            codes = batch.keys[dimension]
            for row, effects in zip(values, table, strict=True):
                row -= effects.take(codes)
        return batch.holding(values)
