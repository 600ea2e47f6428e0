"""The way back from a sample to all the rows of its file, for what is saved beside them."""

from collections.abc import Iterable, Mapping
from dataclasses import field, replace

import numpy as np
import polars as pl

from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Ints
from panelse.engine.rows import Rows
from panelse.engine.scan import Scan
from panelse.sample.design import Dummies
from panelse.sample.first_pass import SampleColumns, as_batch


@record
class SourceRows:
    scan: Scan  # the sample's columns, in every row
    fields: SampleColumns
    labels: Mapping[Dimension, pl.Series]  # by the codes that groups had before any were dropped
    lets: Scan | None  # every --let, if the rows are to be saved
    labelled: frozenset[int]  # the file's columns that were used as written
    dates: pl.Series | None = None  # by their rank, if the sample carries that
    dummies: Dummies = field(default=Dummies(()))

    def level_labels(self, rows: Rows, dimension: Dimension) -> list[pl.Series]:
        """For each of the dimension's columns, its label in each of the sample's groups."""
        return [
            self.labels[name,].gather(rows.levels[name,].origin[codes]).alias(name)
            for name, codes in zip(dimension, component_codes(rows, dimension), strict=True)
        ]

    def coders(self, rows: Rows, dimensions: Iterable[Dimension]) -> dict[Dimension, pl.DataFrame]:
        """For each dimension, the table by which `batch` finds a row's code."""
        return {
            dimension: pl.DataFrame(
                {str(i): labels for i, labels in enumerate(self.level_labels(rows, dimension))}
            ).with_row_index("code")
            for dimension in dimensions
        }

    def batch(self, frame: pl.DataFrame, coders: Mapping[Dimension, pl.DataFrame]) -> Batch:
        """Any rows as the model's variables."""
        values = as_batch(frame, replace(self.fields, keys={}))
        return self.dummies(replace(values, keys=self.codes(frame, coders)))

    def codes(
        self, frame: pl.DataFrame, coders: Mapping[Dimension, pl.DataFrame]
    ) -> dict[Dimension, Ints]:
        """A group that the sample lacks has the code −1."""
        keys = {}
        for dimension, table in coders.items():
            columns = {str(i): self.fields.keys[name,] for i, name in enumerate(dimension)}
            found = frame.select(**columns).join(
                table, list(columns), "left", maintain_order="left"
            )
            keys[dimension] = found["code"].cast(pl.Int64).fill_null(-1).to_numpy()
        return keys


def component_codes(rows: Rows, dimension: Dimension) -> Ints:
    """Columns × groups: the code that each group has in each of the dimension's columns."""
    if len(dimension) == 1:
        return np.arange(len(rows.levels[dimension]))[None]

    def codes(batch: Batch) -> Batch:
        return batch.with_values(
            np.array([batch.keys[name,] for name in dimension], dtype=np.float64)
        )

    (sums,) = rows.keys_only().map(codes).sums(dimension)
    return np.array(np.rint(sums / rows.levels[dimension].counts), dtype=np.intp)
