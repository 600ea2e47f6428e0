"""Carries out the compiler's steps: lags and group statistics, which look beyond one row."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import polars as pl

from panelse.formula.compiler import Aggregate, Derive, Shift, Step
from panelse.panel.lags import PERIOD, Timeline, starts_entity
from panelse.panel.statistics import aggregated

KEPT = "kept"  # the column that holds the verdict of --where
_MOMENT = "moment"
_NEAR = 4  # periods; up to so many, trying each row beats searching
_STEPS_AT_ONCE = 100  # between two of these runs, the columns that are done with are dropped

RowStep = Derive | Shift


def row_by_row(
    steps: Sequence[Step], frame: pl.LazyFrame, timeline: Timeline | None
) -> list[RowStep]:
    """The steps, with what each needs to know of all the rows worked out beforehand."""
    resolved: list[RowStep] = []
    condition: list[str] = []
    for step in steps:
        if isinstance(step, Aggregate):
            rows = apply_steps(frame, resolved, timeline, [*step.inputs, *condition])
            step = Derive(step.name, aggregated(rows.filter(KEPT) if condition else rows, step))
        elif step.name == KEPT:
            condition = [KEPT]
        resolved.append(step)
    return resolved


def reach(steps: Sequence[RowStep]) -> tuple[int, int]:
    """How many rows above and below, in a sorted panel, the steps may look."""
    reaches: dict[str, tuple[int, int]] = defaultdict(lambda: (0, 0))
    for step in steps:
        above = max((reaches[name][0] for name in step.inputs), default=0)
        below = max((reaches[name][1] for name in step.inputs), default=0)
        periods = step.periods if isinstance(step, Shift) else 0
        reaches[step.name] = above + max(periods, 0), below + max(-periods, 0)
    aboves, belows = zip((0, 0), *reaches.values(), strict=True)
    return max(aboves), max(belows)


def apply_steps(
    frame: pl.LazyFrame,
    steps: Sequence[RowStep],
    timeline: Timeline | None,
    wanted: Collection[str],
) -> pl.LazyFrame:
    """The frame with those of the `wanted` columns that the steps make.

    polars takes quadratic time over a long chain of single steps, and would keep every column
    that they make. So steps go in stages, and a column is dropped after its last use.
    """
    steps = _needed_for(wanted, steps)
    if any(isinstance(step, Shift) for step in steps):
        assert timeline is not None
        # Entities follow one another on one rising timeline, further apart than any lag.
        entities = starts_entity(list(timeline.places.entity)).cum_sum().cast(pl.Int64)
        frame = frame.with_columns((entities * 2**32 + pl.col(PERIOD)).alias(_MOMENT))
    last_use = {name: place for place, step in enumerate(steps) for name in step.inputs}
    spare: list[str] = []
    for start in range(0, len(steps), _STEPS_AT_ONCE):
        end = start + _STEPS_AT_ONCE
        for stage in _stages(steps[start:end]):
            frame = frame.with_columns(_value(step).alias(step.name) for step in stage)
        spare += [step.name for step in steps[start:end] if step.name not in wanted]
        frame = frame.drop(name for name in spare if last_use[name] < end)
        spare = [name for name in spare if last_use[name] >= end]
    return frame


def _needed_for(wanted: Collection[str], steps: Sequence[RowStep]) -> list[RowStep]:
    names, needed = set(wanted), []
    for step in reversed(steps):
        if step.name in names:
            needed.append(step)
            names.update(step.inputs)
    return needed[::-1]


def _stages(steps: Sequence[RowStep]) -> Iterable[list[RowStep]]:
    """Groups of steps, each of which reads only what earlier groups have made."""
    depths: dict[str, int] = {}
    stages: dict[int, list[RowStep]] = defaultdict(list)
    for step in steps:
        depths[step.name] = 1 + max((depths.get(name, 0) for name in step.inputs), default=0)
        stages[depths[step.name]].append(step)
    return stages.values()


def _value(step: RowStep) -> pl.Expr:
    """In a sorted panel the row k periods back is k rows up, or fewer after a gap."""
    if isinstance(step, Derive):
        return step.value
    source, moment = pl.col(step.source), pl.col(_MOMENT)
    if 0 < abs(step.periods) <= _NEAR:
        distances = range(step.periods, 0, -1 if step.periods > 0 else 1)
        return pl.coalesce(
            pl.when(moment.diff(rows) == step.periods).then(source.shift(rows))
            for rows in distances
        )
    wanted = moment - step.periods
    # Rows without an entity or a period come last.
    place = moment.fill_null(2**62).search_sorted(wanted).clip(upper_bound=pl.len() - 1)
    return pl.when(moment.gather(place) == wanted).then(source.gather(place))
