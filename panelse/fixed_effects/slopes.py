"""Gives each group of a fixed effect its own slopes, as in firm[year]."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from panelse.common.messages import listed
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, Mask, dimension_name, part_column
from panelse.engine.moments import GroupMoments, group_moments
from panelse.engine.rows import Rows
from panelse.errors import DataError

# What is left of a variable counts as nothing below this share of the values that it came from.
_ROUNDING, _ROUNDING_32 = 2.0**-45, 2.0**-22
_FEW_DIGITS = 1e4  # times that, below which the next power of a trend could vanish in rounding


@record
class Slopes:
    """A fixed effect's slope variables, made orthonormal within each group.

    They span what the raw ones do, the solver converges far sooner on them, and one that a group
    cannot estimate is zero there.
    """

    effect: Dimension
    variables: Mapping[Dimension, str]  # each slope's own dimension, and its variable as written
    has_floats: bool  # whether some column of the model was stored in 32 bits
    mean: Floats  # variables × groups
    remainders: Floats  # variables × slopes × groups: gives what the earlier slopes leave of each
    scales: Floats  # slopes × groups: 1 ÷ the size of that, or 0 where it is only rounding
    rounding: Floats  # slopes × groups

    @property
    def count(self) -> int:
        """How many of the slopes can be estimated."""
        return int(np.count_nonzero(self.scales))

    @staticmethod
    def of(
        rows: Rows, effect: Dimension, variables: Mapping[Dimension, str], has_floats: bool
    ) -> "Slopes":
        """Runs Gram–Schmidt on the rows, since cross-products would lose a cubic in years."""
        count, groups = len(variables), len(rows.levels[effect])
        remainders = np.repeat(np.eye(count)[:, :, None], groups, axis=2)
        scales, rounding = np.zeros((2, count, groups))
        found = Slopes(effect, variables, has_floats, 0 * scales, remainders, scales, rounding)
        moments = raw = found._moments(rows, count)
        found = replace(found, mean=raw.mean)
        sizes = np.sqrt(np.einsum("iig->ig", raw.comoment) / raw.weight + raw.mean**2)
        errors = sizes * found._relative_errors(rows)[:, None]
        for j in range(count):
            squares = moments.comoment[j, j] / raw.weight
            for _ in range(2 if j else 0):  # the second round removes the rounding of the first
                products = found._moments(rows, j + 1).comoment[j] / raw.weight
                along = products[:j] * scales[:j]
                remainders[:, j] -= np.einsum("ikg,kg->ig", remainders[:, :j], along * scales[:j])
                squares = products[j] - np.sum(along**2, axis=0)
            rounding[j] = np.sum(np.abs(remainders[:, j]) * errors, axis=0)
            counts = squares > rounding[j] ** 2
            scales[j, counts] = squares[counts] ** -0.5
        found._check_digits(rows)
        return found

    def __call__(self, batch: Batch) -> Batch:
        codes = batch.keys[self.effect]
        keys = {**batch.keys, **dict.fromkeys(self.variables, codes)}
        carried = dict(batch.carried)
        carried.update(zip(self.variables, self._left(batch) * self.scales[:, codes], strict=True))
        return replace(batch, keys=keys, carried=carried)

    def can_predict(self, batch: Batch) -> Mask:
        """For each row, whether its prediction needs only slopes that its group could estimate."""
        codes = batch.keys[self.effect]
        is_needed = np.abs(self._left(batch)) > 10 * self.rounding[:, codes]
        can: Mask = ~(is_needed & (self.scales[:, codes] == 0)).any(axis=0)
        return can

    def _raw(self, batch: Batch) -> Floats:
        return np.array([batch.carried[part_column(name)] for name in self.variables.values()])

    def _left(self, batch: Batch) -> Floats:
        """Slopes × rows: what the group's mean and its earlier slopes leave of each variable."""
        codes = batch.keys[self.effect]
        centred = self._raw(batch) - self.mean[:, codes]
        left: Floats = np.einsum("in,ijn->jn", centred, self.remainders[:, :, codes])
        return left

    def _moments(self, rows: Rows, count: int) -> GroupMoments:
        def left(batch: Batch) -> Batch:
            return Batch(self._left(batch)[:count], {})

        return rows.fold(lambda b: group_moments(b.keys[self.effect], left(b))).merged()

    def _relative_errors(self, rows: Rows) -> Floats:
        """The rounding error of each slope variable. Whole numbers are exact, even in 32 bits."""
        if not self.has_floats:
            return np.full(len(self.variables), _ROUNDING)
        fractions = rows.fold(lambda batch: np.count_nonzero(self._raw(batch) % 1, axis=1))
        return np.where(fractions, _ROUNDING_32, _ROUNDING)

    def _check_digits(self, rows: Rows) -> None:
        """Refuses where a slope may have been lost to rounding, and not to collinearity."""
        is_shaky = np.cumsum(self.scales * self.rounding * _FEW_DIGITS > 1, axis=0) > 0
        has_rows = rows.levels[self.effect].counts > 1 + np.count_nonzero(self.scales, axis=0)
        if (is_shaky & (self.scales == 0) & has_rows).any():
            raise DataError(
                f"The slopes of {dimension_name(self.effect)} on {listed(self.variables.values())} "
                'are too nearly collinear. Centre them, as in --let "t = year - 2000".'
            )


def with_slopes(rows: Rows, slopes: Sequence[Slopes]) -> Rows:
    for each in slopes:
        own = dict.fromkeys(each.variables, replace(rows.levels[each.effect], slope_of=each.effect))
        rows = replace(rows.rekey(each), levels={**rows.levels, **own})
    return rows
