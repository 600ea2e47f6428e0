"""Computes the variables of a formula from the compiler's steps, lags and group statistics too."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import polars as pl

from panelse.formula.compiler import Aggregate, Derive, Shift, Step
from panelse.panel.lags import PERIOD, Timeline, starts_entity

KEPT = "kept"  # the column that holds the verdict of --where
_MOMENT = "moment"
_NEAR = 4  # periods; up to so many, trying each row beats searching
_STEPS_AT_ONCE = 100  # between two of these runs, the columns that are done with are dropped

RowStep = Derive | Shift


def row_by_row(
    steps: Sequence[Step], frame: pl.LazyFrame, timeline: Timeline | None
) -> list[RowStep]:
    """The steps with their group statistics computed, so that each can run on a slice alone."""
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
        entities = starts_entity(list(timeline.panel_keys.entity)).cum_sum().cast(pl.Int64)
        frame = frame.with_columns((entities * 2**32 + pl.col(PERIOD)).alias(_MOMENT))
    last_use = {name: position for position, step in enumerate(steps) for name in step.inputs}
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
    """A step as an expression. In a sorted panel, lag k is k rows up, or fewer after a gap."""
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
    position = moment.fill_null(2**62).search_sorted(wanted).clip(upper_bound=pl.len() - 1)
    return pl.when(moment.gather(position) == wanted).then(source.gather(position))


def aggregated(rows: pl.LazyFrame, step: Aggregate) -> pl.Expr:
    """The step as an expression of one row. `rows` are those that the statistic is taken over."""
    keys = list(step.by) or ["everyone"]
    known = rows.select(*step.by, everyone=0, value=step.source).drop_nulls().collect()
    if known.is_empty():
        return pl.lit(None, pl.Float64)
    groups = known.select(keys).unique().sort(keys).with_row_index("code")
    known = known.join(groups, on=keys).sort("code", "value")
    known_codes = known["code"].to_numpy().astype(np.intp)
    by_row = step.function.prepare(known["value"].to_numpy(), known_codes, step.setting)

    def evaluate(columns: Sequence[pl.Series]) -> pl.Series:
        values, *labels = columns
        frame = pl.DataFrame({"value": values, **dict(zip(step.by, labels, strict=True))})
        codes = frame.with_columns(everyone=0).join(
            groups, on=keys, how="left", maintain_order="left"
        )
        with np.errstate(all="ignore"):
            found = by_row(values.to_numpy(), codes["code"].fill_null(0).to_numpy())
        is_known = (values.is_not_null() & codes["code"].is_not_null()).to_numpy()
        return pl.Series(np.where(is_known, found, np.nan), nan_to_null=True)

    return pl.map_batches([step.source, *step.by], evaluate, pl.Float64, is_elementwise=True)
