"""Gives each group of an effect its own slopes, as in firm[year]."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelse.engine.batch import Batch, Dimension, Floats
from panelse.engine.cholesky import cholesky, inverse_transpose
from panelse.engine.moments import group_moments
from panelse.engine.rows import Rows


@dataclass(frozen=True)
class Slopes:
    """An effect's slope variables, made orthonormal within each group.

    They span what the raw ones do, the solver converges far sooner on them, and one that a group
    cannot estimate is zero there.
    """

    effect: Dimension
    variables: Mapping[Dimension, str]  # each slope's own dimension, and what it is carried as
    mean: Floats  # variables × groups
    rotation: Floats  # variables × slopes × groups
    count: int  # of the slopes that can be estimated

    @staticmethod
    def of(rows: Rows, effect: Dimension, variables: Mapping[Dimension, str]) -> "Slopes":
        def raw(batch: Batch) -> Batch:
            return Batch(np.array([batch.carried[name] for name in variables.values()]), {})

        moments = rows.fold(lambda batch: group_moments(batch.keys[effect], raw(batch))).merged()
        root, counts = cholesky(moments.comoment, np.einsum("iig->ig", moments.comoment))
        rotation = inverse_transpose(root) * np.sqrt(moments.weight)
        return Slopes(effect, variables, moments.mean, rotation, int(counts.sum()))

    def __call__(self, batch: Batch) -> Batch:
        codes = batch.keys[self.effect]
        raw = np.array([batch.carried[name] for name in self.variables.values()])
        rotated = np.einsum("in,ijn->jn", raw - self.mean[:, codes], self.rotation[:, :, codes])
        keys = {**batch.keys, **dict.fromkeys(self.variables, codes)}
        carried = dict(batch.carried)
        carried.update(zip(self.variables, rotated, strict=True))
        return replace(batch, keys=keys, carried=carried)


def with_slopes(rows: Rows, slopes: Sequence[Slopes]) -> Rows:
    for each in slopes:
        own = dict.fromkeys(each.variables, replace(rows.levels[each.effect], is_slope=True))
        rows = replace(rows.rekey(each), levels={**rows.levels, **own})
    return rows
