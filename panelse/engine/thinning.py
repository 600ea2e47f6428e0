"""A small random part of a large sample, weighted to stand for the whole.

It lets a check on the design clear most terms without another pass over the rows. Nothing that is
estimated or printed comes from it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from functools import cache

import numpy as np

from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, concatenate
from panelse.engine.levels import Levels
from panelse.engine.rows import Reader, Rows

UNIT: Dimension = ("\0unit",)
"""The key of what was drawn as one: a row, or a group of the largest fixed effect."""

_NUMBERS = 150_000  # rows × regressors, in a model with few of those
_ROWS_PER_PARAMETER = 6
_ROWS_PER_LEVEL = 50  # of a C()
_GROUPS = 200
_WORTH_THINNING = 4  # times fewer rows


@record
class _Lottery:
    """Draws rows. Each has the largest of the chances that its groups give it."""

    chance: float
    by_level: Mapping[Dimension, Floats]
    unit: Dimension | None  # whose groups are drawn whole
    tickets: Floats  # of those groups

    def __call__(self, number: int, batch: Batch) -> Batch:
        if self.unit:
            drawn = batch.where(self.tickets.take(batch.keys[self.unit]) < self.chance)
        else:
            tickets = np.random.default_rng(number).random(len(batch), dtype=np.float32)
            drawn = batch.where(tickets < self.chances(batch))
        return drawn.take(np.arange(len(drawn)))  # a copy, which lets go of the slice

    def chances(self, batch: Batch) -> Floats | float:
        chances: Floats | float = self.chance
        for dimension, table in self.by_level.items():
            chances = np.maximum(chances, batch.spread(dimension, table))
        return chances


@record
class _Tap:
    """A reader that keeps each slice's drawn rows as they pass, so that none is read for them."""

    read: Reader
    lottery: _Lottery
    kept: dict[int, Batch] = field(default_factory=dict)

    def __call__(self, number: int) -> Batch:
        batch = self.read(number)
        if number not in self.kept:
            self.kept[number] = self.lottery(number, batch)
        return batch

    def drawn(self, number: int) -> list[Batch]:
        if number not in self.kept:  # as on Dask, where each task has its own copy of the tap
            self(number)
        return [self.kept[number]]


def with_thinning(
    rows: Rows, regressors: int, effects: Sequence[Dimension], factors: Sequence[Dimension] = ()
) -> Rows:
    """The rows with their `thinned` part, unless they are too few to need one.

    `effects` names a fixed effect once more for each of its slopes, and `factors` are the C().
    """
    if (lottery := _plan(rows, regressors, effects, factors)) is None:
        return replace(rows, thinned=None)
    tap, runner, slices = _Tap(rows.read, lottery), rows.runner, rows.slices
    counts = {factor: rows.levels[factor].counts for factor in lottery.by_level}

    def thinned() -> Batch:
        batch = concatenate(runner.total(tap.drawn, slices))
        copies = np.ones(len(batch)) / lottery.chances(batch)
        for factor, whole in 2 * list(counts.items()):  # raking, so that each level has its size
            codes = batch.keys[factor]
            copies *= whole[codes] / np.bincount(codes, copies)[codes]
        units = batch.keys[lottery.unit] if lottery.unit else np.arange(len(batch))
        keys = {**batch.keys, UNIT: np.unique(units, return_inverse=True)[1]}
        return replace(batch, keys=keys, weights=batch.weighted(copies))

    once: Callable[[], Batch] = cache(thinned)
    return replace(rows, read=rows.read if rows.is_held else tap, thinned=once)


def thinned_rows(rows: Rows) -> Rows | None:
    """Their thinned part as a sample of its own, if they have one."""
    if rows.thinned is None or not len(batch := rows.thinned()):
        return None
    return Rows.among(batch, {**rows.levels, UNIT: Levels.of(batch.keys[UNIT])})


def _plan(
    rows: Rows, regressors: int, effects: Sequence[Dimension], factors: Sequence[Dimension]
) -> _Lottery | None:
    """Draws single rows, or else whole groups of the largest fixed effect if that takes fewer."""

    def rows_for(absorbed: Sequence[Dimension]) -> float:
        parameters = regressors + sum(len(rows.levels[effect]) for effect in absorbed)
        return max(_ROWS_PER_PARAMETER * parameters, _NUMBERS / max(regressors, 10))

    if rows.size < _WORTH_THINNING * rows_for(()):
        return None
    wanted = rows_for(effects) + _ROWS_PER_LEVEL * sum(len(rows.levels[it]) for it in factors)
    by_level = {
        factor: np.fmin(_ROWS_PER_LEVEL / rows.levels[factor].counts, 1) for factor in factors
    }
    lottery = _Lottery(rows_for(effects) / rows.size, by_level, None, np.empty(0))
    if effects:
        largest = max(effects, key=lambda effect: len(rows.levels[effect]))
        groups, others = len(rows.levels[largest]), [it for it in effects if it != largest]
        in_groups = max(rows_for(others), _GROUPS * rows.size / groups)
        if in_groups < wanted:
            tickets = np.random.default_rng(0).random(groups)
            wanted, lottery = in_groups, _Lottery(in_groups / rows.size, {}, largest, tickets)
    return lottery if _WORTH_THINNING * wanted <= rows.size else None
