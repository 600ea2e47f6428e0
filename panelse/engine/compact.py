"""Variables of which most are dummies, kept as a few dense rows and each row's levels.

A dummy's cross-products and score sums are sums by level, so its row of zeros and ones is never
needed for them. A row's variables are M·u·f, where u = (the dense variables − shift, 1, a dummy for
each level), and the factor f is a residual for scores, or the root of a weight for moments.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from panelse.common.records import record
from panelse.engine.algebra import gram
from panelse.engine.batch import Batch, Dimension, Floats, Ints
from panelse.engine.moments import Moments
from panelse.engine.rows import Reader, Rows
from panelse.engine.sums import GroupSums, sum_by


@record
class Compact:
    read: Reader  # the dense variables, with the outcome last
    shift: Floats
    spans: Mapping[Dimension, slice]  # where each dimension's dummies stand in u
    matrix: Floats  # M

    @staticmethod
    def of(rows: Rows) -> "Compact | None":
        """The compact form of these very rows. Any change to them leaves it behind."""
        return rows.read.compact if isinstance(rows.read, _WithCompact) else None

    def beside(self, rows: Rows) -> Rows:
        """`rows`, which hold the same variables in full, with this form attached."""
        return replace(rows, read=_WithCompact(rows.read, self))

    def dense(self, rows: Rows) -> Rows:
        return replace(rows, read=self.read, thinned=None)

    def centred(self, variables: list[int], shift: Floats, constant: bool) -> "Compact":
        """These variables less `shift`, and then a 1 if `constant`."""
        ones, matrix = len(self.shift), self.matrix[variables]
        own = shift @ matrix[:, :ones]  # a dense variable is centred in u, which loses no digits
        matrix[:, ones] = matrix[:, :ones] @ own - shift
        unit = np.eye(int(constant), matrix.shape[1], ones)
        return replace(self, shift=own, matrix=np.vstack([matrix, unit]))

    def index(self, batch: Batch, coefficients: Floats) -> Floats:
        """x'b in each row of a dense batch."""
        weights, ones = coefficients @ self.matrix, len(self.shift)
        index: Floats = weights[:ones] @ (batch.values - self.shift[:, None]) + weights[ones]
        for dimension, span in self.spans.items():
            index += batch.spread(dimension, weights[span])
        return index

    def scaled(self, batch: Batch, factor: Floats) -> Batch:
        """The dense part of u·f, whose last row is f. The sums below take such a batch."""
        values = np.empty((len(self.shift) + 1, len(batch)))
        np.subtract(batch.values, self.shift[:, None], out=values[:-1])
        values[:-1] *= factor
        values[-1] = factor
        return batch.with_values(values)

    def scores(self, factor: Callable[[Batch], Floats]) -> "Compact":
        """The form whose batches are `scaled` by each row's factor."""
        read = self.read
        return replace(self, read=lambda n: self.scaled(batch := read(n), factor(batch)))

    def total(self, scaled: Batch) -> Floats:
        by_level = (
            np.bincount(scaled.keys[dimension], scaled.values[-1], span.stop - span.start)
            for dimension, span in self.spans.items()
        )
        return np.asarray(self.matrix @ np.concatenate([scaled.values.sum(axis=1), *by_level]))

    def gram(self, scaled: Batch) -> Floats:
        """The variables' cross-products."""
        dense, count = scaled.values, len(scaled.values)
        products, weighted = np.zeros((self.matrix.shape[1],) * 2), dense * dense[-1]
        for dimension, span in self.spans.items():
            products[:count, span] = sum_by(
                scaled.keys[dimension], weighted, span.stop - span.start
            )
        for (one, rows), (other, columns) in combinations(self.spans.items(), 2):
            pairs = products[rows, columns]
            codes = scaled.keys[one] * pairs.shape[1] + scaled.keys[other]
            pairs[:] = np.bincount(codes, weighted[-1], pairs.size).reshape(pairs.shape)
        products = products + products.T
        np.fill_diagonal(products, products[count - 1])  # a dummy's square is the dummy
        products[:count, :count] = gram(dense)
        return self.matrix @ products @ self.matrix.T

    def sums(self, codes: Ints, scaled: Batch, in_loop: bool) -> GroupSums:
        """The variables summed by group."""
        dense = GroupSums.of(codes, scaled.values, in_loop)
        table = np.zeros((self.matrix.shape[1], len(dense)))
        table[: len(dense.sums)] = dense.sums
        for dimension, span in self.spans.items():
            size = span.stop - span.start
            cells = GroupSums.of(codes * size + scaled.keys[dimension], scaled.values[-1:], in_loop)
            groups, levels = np.divmod(cells.groups, size)
            table[span.start + levels, np.searchsorted(dense.groups, groups)] = cells.sums[0]
        return GroupSums(dense.groups, self.matrix @ table)

    def moments(self, rows: Rows) -> Moments:
        """Those of the design's own variables, of which this is the form."""
        dense, count = self.dense(rows), len(self.matrix)
        shift = self.matrix[:, : len(self.shift)] @ dense.fold(Moments.of).mean
        form = self.centred(list(range(count)), shift, constant=True)
        with np.errstate(over="ignore", invalid="ignore"):  # the caller names what overflowed
            products = dense.fold(lambda b: form.gram(form.scaled(b, np.sqrt(b.row_weights()))))
            weight, sums = products[-1, -1], products[-1, :-1]
            comoment = products[:-1, :-1] - np.outer(sums, sums) / weight
        return Moments(float(weight), shift + sums / weight, comoment)


@record
class _WithCompact:
    read: Reader
    compact: Compact

    def __call__(self, number: int) -> Batch:
        return self.read(number)


def without_dummies(rows: Rows) -> Rows:
    """The dense variables of a compact form, if there is one. The outcome is last either way."""
    compact = Compact.of(rows)
    return compact.dense(rows) if compact else rows
