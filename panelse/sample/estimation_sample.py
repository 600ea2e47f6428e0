"""The estimation sample of one model: the rows that all of its methods share."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import field

import numpy as np

from panelse.common.messages import Note
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats
from panelse.engine.moments import Moments
from panelse.engine.rows import Rows
from panelse.panel.roles import Panel
from panelse.sample.design import Design
from panelse.sample.source_rows import SourceRows

_GLANCE_ROWS = 50_000


class GroupName(str):
    """A group of --by as it is printed, such as big=1, which also knows its columns and values."""

    values: tuple[tuple[str, str], ...]

    @staticmethod
    def of(values: Iterable[tuple[str, str]]) -> "GroupName":
        pairs = tuple(values)
        name = GroupName(", ".join(f"{column}={value}" for column, value in pairs))
        name.values = pairs
        return name


@record
class Sample:
    rows: Rows
    design: Design
    panel: Panel
    moments: Moments  # of the design's variables
    unit: str | None = None  # what one period is, if a lag is used
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    # Where columns were stored in 32 bits: the mean products of the variables' rounding errors.
    rounding: Callable[[], Floats] | None = None
    source_rows: SourceRows | None = None  # none for a draw
    group: str | None = None  # under --by, as in big=1

    @staticmethod
    def of(rows: Rows, design: Design, panel: Panel) -> "Sample":
        return Sample(rows, design, panel, rows.fold(Moments.of))


def binary_regressors(rows: Rows, design: Design, moments: Moments) -> list[int]:
    """The positions of the regressors that are 0 or 1 in every row."""
    variance, mean = moments.comoment.diagonal() / moments.weight, moments.mean
    likely = np.isclose(variance, mean * (1 - mean), rtol=1e-6, atol=1e-12)
    positions = np.flatnonzero(likely[: design.endogenous.stop or design.exogenous.stop])
    unsure = [i for i in positions.tolist() if not design.is_dummy(design.names[i])]
    if unsure:
        others = rows.fold(lambda b: (b.values[unsure] != (b.values[unsure] == 1)).sum(axis=1))
        positions = np.setdiff1d(positions, np.array(unsure)[others > 0])
    return [int(position) for position in positions]


def is_nested(rows: Rows, inner: Dimension, outer: Dimension) -> bool:
    """Whether each group of `inner` lies within one group of `outer`."""
    if set(outer) <= set(inner):
        return True
    size = len(rows.levels[inner])
    if size < len(rows.levels[outer]):
        return False

    def outer_codes(batch: Batch) -> Batch:
        codes = batch.keys[outer].astype(np.float64)
        return batch.with_values(codes[None])

    # Most fixed effects that are not nested show it within their first rows.
    if not rows.distributed:
        top = (rows.read_keys or rows.read)(0).take(slice(_GLANCE_ROWS))
        outer_of = np.empty(size, dtype=np.intp)
        outer_of[top.keys[inner]] = top.keys[outer]
        if (outer_of[top.keys[inner]] != top.keys[outer]).any():
            return False
    # Nested if and only if every row's outer code equals the mean code of its inner group.
    keys = rows.keys_only()
    mean = keys.map(outer_codes).sums(inner)[0][0] / rows.levels[inner].counts
    if (mean != np.rint(mean)).any():
        return False
    return not keys.fold(lambda b: int(np.count_nonzero(mean[b.keys[inner]] != b.keys[outer])))
