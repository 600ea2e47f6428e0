"""Drops the groups of absorbed effects that can tell nothing about the slopes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from panelse.engine.batch import Batch, Dimension, Floats, Mask
from panelse.engine.rows import Rows
from panelse.fixed_effects.separation import find_separated

SINGLETON = "a group of an effect to itself (singletons, which --keep-singletons keeps)"
ALL_ZERO = "an outcome of zero throughout its group of an effect"
NO_VARIATION = "an outcome that never varies in its group of an effect"
SEPARATED = "an outcome of zero that the effects together predict perfectly (separation)"
SEPARATED_BY_SLOPES = "an outcome that its group's own slopes predict perfectly (separation)"


def prune(
    rows: Rows, effects: Sequence[Dimension], singletons: bool, bounds: Sequence[int]
) -> tuple[Rows, Counter[str]]:
    """The rows that are left, and how many went for each reason.

    `bounds` are the outcomes that an infinite effect would fit: 0 for Poisson, 0 and 1 for logit.
    """
    rows, dropped = _prune_groups(rows, effects, singletons, bounds)
    if list(bounds) == [0] and rows.size and (is_separated := find_separated(rows, effects)):
        left = rows.keep(lambda batch: ~is_separated(batch))
        dropped[SEPARATED] = rows.size - left.size
        rows, more = _prune_groups(left, effects, singletons, bounds)
        dropped += more
    return rows, dropped


def _prune_groups(
    rows: Rows, effects: Sequence[Dimension], singletons: bool, bounds: Sequence[int]
) -> tuple[Rows, Counter[str]]:
    """Drop again and again, since each loss can leave a group of another effect alone."""
    alive = {effect: np.ones(len(rows.levels[effect]), dtype=bool) for effect in effects}
    dropped: Counter[str] = Counter()
    size, reason = rows.size, ""
    while effects:
        tallies = _tally(rows, alive, bounds, untouched=not reason)
        if left := size - int(tallies[0][0].sum()):
            dropped[reason] += left
            size -= left
        constant = [(tally[0] > 0) & (tally.min(axis=0) == 0) for tally in tallies]
        lone = [(tally[0] == 1) & singletons for tally in tallies]
        reason, doomed = SINGLETON, lone
        if any(map(np.any, constant)):
            reason, doomed = ALL_ZERO if len(bounds) == 1 else NO_VARIATION, constant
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
    rows: Rows, alive: Mapping[Dimension, Mask], bounds: Sequence[int], untouched: bool
) -> list[Floats]:
    """For each effect, its groups' surviving rows, and those of them that are off each bound."""
    if untouched and not bounds:
        return [rows.levels[effect].counts[None].astype(np.float64) for effect in alive]

    def indicators(batch: Batch) -> Batch:
        surviving = _surviving(batch, alive)
        off = [surviving & (batch.values[-1] != bound) for bound in bounds]
        return batch.holding(np.array([surviving, *off], dtype=np.float64))

    counted = replace(rows if bounds else rows.keys_only(), in_loop=True)
    return counted.map(indicators).sums(*alive)
