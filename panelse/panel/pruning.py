"""Drops the groups of absorbed effects that can tell nothing about the slopes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from panelse.effects.separation import find_separated
from panelse.engine.batch import Batch, Dimension, Floats, Mask
from panelse.engine.rows import Rows

SINGLETON = "a group of an effect to itself (singletons)"
ALL_ZERO = "an outcome of zero throughout its group of an effect"
SEPARATED = "an outcome of zero that the effects together predict perfectly (separation)"


def prune(
    rows: Rows, effects: Sequence[Dimension], singletons: bool, zero_outcomes: bool
) -> tuple[Rows, Counter[str]]:
    """The rows that are left, and how many went for each reason."""
    rows, dropped = _prune_groups(rows, effects, singletons, zero_outcomes)
    if zero_outcomes and rows.size and (is_separated := find_separated(rows, effects)):
        left = rows.keep(lambda batch: ~is_separated(batch))
        dropped[SEPARATED] = rows.size - left.size
        rows, more = _prune_groups(left, effects, singletons, zero_outcomes)
        dropped += more
    return rows, dropped


def _prune_groups(
    rows: Rows, effects: Sequence[Dimension], singletons: bool, zero_outcomes: bool
) -> tuple[Rows, Counter[str]]:
    """Drop again and again, since each loss can leave a group of another effect alone."""
    alive = {effect: np.ones(len(rows.levels[effect]), dtype=bool) for effect in effects}
    dropped: Counter[str] = Counter()
    size, reason = rows.size, ""
    while effects:
        tallies = _tally(rows, alive, zero_outcomes, untouched=not reason)
        if left := size - int(tallies[0][0].sum()):
            dropped[reason] += left
            size -= left
        zero = [(tally[0] > 0) & (tally[-1] == 0) for tally in tallies]
        lone = [(tally[0] == 1) & singletons for tally in tallies]
        reason, doomed = (ALL_ZERO, zero) if any(map(np.any, zero)) else (SINGLETON, lone)
        if not any(map(np.any, doomed)):
            break
        alive = {effect: alive[effect] & ~gone for effect, gone in zip(alive, doomed, strict=True)}
    if dropped:
        rows = rows.choose(lambda batch: np.flatnonzero(_surviving(batch, alive)))
    return rows, dropped


def _surviving(batch: Batch, alive: Mapping[Dimension, Mask]) -> Mask:
    surviving: Mask = np.all([mask[batch.keys[effect]] for effect, mask in alive.items()], axis=0)
    return surviving


def _tally(
    rows: Rows, alive: Mapping[Dimension, Mask], outcomes: bool, untouched: bool
) -> list[Floats]:
    """For each effect, its groups' surviving rows and, if asked, those with a nonzero outcome."""
    if untouched and not outcomes:
        return [rows.levels[effect].counts[None].astype(np.float64) for effect in alive]

    def indicators(batch: Batch) -> Batch:
        surviving = _surviving(batch, alive)
        nonzero = [surviving & (batch.values[-1] != 0)] if outcomes else []
        return batch.holding(np.array([surviving, *nonzero], dtype=np.float64))

    counted = replace(rows if outcomes else rows.keys_only(), in_loop=True)
    return counted.map(indicators).sums(*alive)
