"""The estimation sample of one model: the rows that all of its methods share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from panelse.engine.batch import Batch, Dimension, concatenate, runs
from panelse.engine.moments import Moments
from panelse.engine.rows import Rows
from panelse.panel.design import Design
from panelse.panel.roles import Panel
from panelse.wording import Note


@dataclass(frozen=True)
class Sample:
    rows: Rows
    design: Design
    panel: Panel
    moments: Moments  # of the design's variables
    unit: str | None = None  # what one period is, if a lag is used
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    @staticmethod
    def of(rows: Rows, design: Design, panel: Panel) -> "Sample":
        return Sample(rows, design, panel, rows.fold(Moments.of))


def is_nested(rows: Rows, inner: Dimension, outer: Dimension) -> bool:
    """Whether each group of `inner` lies within one group of `outer`."""
    if set(outer) <= set(inner):
        return True
    size = len(rows.levels[inner])
    if size < len(rows.levels[outer]):
        return False

    def outer_codes(batch: Batch) -> Batch:
        codes = batch.keys[outer].astype(np.float64)
        return batch.holding(codes[None])

    # Nested if and only if every row's outer code equals the mean code of its inner group.
    keys = rows.keys_only()
    mean = keys.map(outer_codes).sums(inner)[0][0] / rows.levels[inner].counts
    if (mean != np.rint(mean)).any():
        return False
    return not keys.fold(lambda b: int(np.count_nonzero(mean[b.keys[inner]] != b.keys[outer])))


def typical_spacing(rows: Rows, entity: Dimension, time: Dimension) -> int:
    """The median number of periods between an entity's appearances, from up to 500 entities."""
    periods = rows.levels[time].periods
    assert periods is not None
    watched = np.arange(len(rows.levels[entity])) % -(-len(rows.levels[entity]) // 500) == 0
    pieces = rows.keys_only().fold(lambda b: [b.take(np.flatnonzero(watched[b.keys[entity]]))])
    cells, starts = runs(concatenate(pieces), [entity, time])
    same_entity = np.diff(cells.keys[entity][starts]) == 0
    gaps = np.diff(periods[cells.keys[time][starts]])[same_entity]
    return int(np.median(gaps)) if len(gaps) else 1
