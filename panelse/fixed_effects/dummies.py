"""Absorbed effects written out as dummies, for the methods that must re-estimate them."""

from collections.abc import Sequence

import numpy as np

from panelse.engine.batch import Batch, Dimension
from panelse.engine.rows import Rows
from panelse.fixed_effects.absorbing import absorb


def with_dummies(rows: Rows, written: Sequence[Dimension], absorbed: Sequence[Dimension]) -> Rows:
    """The dummies of some effects or slopes above the values, all after the `absorbed` effects."""
    sizes = {effect: len(rows.levels[effect]) for effect in written}

    def above(batch: Batch) -> Batch:
        dummies = [
            (batch.keys[effect] == np.arange(size)[:, None]) * batch.carried.get(effect, 1.0)
            for effect, size in sizes.items()
        ]
        return batch.holding(np.vstack([*dummies, batch.values]))

    return absorb(rows.map(above), absorbed) if written else rows
