"""Greedy matching on a score: from the highest down, treated rows take the nearest control."""

from typing import NamedTuple

import numpy as np

from panelse.engine.batch import Floats, Ints, Mask, run_starts


class Matches(NamedTuple):
    treated: Ints  # their positions, in the order in which they were matched
    controls: Ints  # the position of each one's control
    has_ties: bool  # the order of the rows decided something


class _Controls:
    """The controls that are still unused, as a queue of rows for each distinct score."""

    def __init__(self, scores: Floats, rows: Ints) -> None:
        order = np.argsort(scores, kind="stable")
        starts = run_starts(np.unique(scores[order], return_inverse=True)[1])
        # An endless queue at each end spares the checks of bounds.
        self.scores: list[float] = [-np.inf, *scores[order][starts].tolist(), np.inf]
        self._rows: list[int] = [*rows[order].tolist(), -1]
        self._heads: list[int] = [-1, *starts.tolist(), -1]
        self._ends: list[int] = [0, *starts[1:].tolist(), len(rows), 0]
        # Each queue points to itself or, once it is empty, towards the next one on that side.
        self._below, self._above = list(range(len(self.scores))), list(range(len(self.scores)))

    def nearest(self, score: float, place: int) -> tuple[float, int, bool]:
        """The distance, the queue, and whether another row is as near. `place` is just above."""
        both = (_root(self._below, place - 1), _root(self._above, place))
        (distance, _, queue), (other, _, _) = sorted(
            (abs(self.scores[it] - score), self.first(it), it) for it in both
        )
        return distance, queue, other == distance or self._ends[queue] - self._heads[queue] > 1

    def first(self, queue: int) -> int:
        return self._rows[self._heads[queue]]

    def use(self, queue: int) -> None:
        self._heads[queue] += 1
        if self._heads[queue] == self._ends[queue]:
            self._below[queue], self._above[queue] = queue - 1, queue + 1


def _root(pointers: list[int], at: int) -> int:
    """Follows the pointers to a queue that has rows, and shortens the way for next time."""
    while pointers[at] != at:
        pointers[at] = pointers[pointers[at]]
        at = pointers[at]
    return at


def nearest_matches(scores: Floats, is_treated: Mask, caliper: float, reuse: bool) -> Matches:
    """Ties go to the earlier row. A treated row without a control within the caliper gets none."""
    treated, others = np.flatnonzero(is_treated), np.flatnonzero(~is_treated)
    treated = treated[np.argsort(-scores[treated], kind="stable")]
    has_ties = not reuse and not np.diff(scores[treated]).all()
    pairs = []
    if len(others):
        controls = _Controls(scores[others], others)
        places = np.searchsorted(controls.scores, scores[treated])
        for row, score, place in zip(
            *(it.tolist() for it in (treated, scores[treated], places)), strict=True
        ):
            distance, queue, is_tied = controls.nearest(score, place)
            if distance <= caliper:
                pairs.append((row, controls.first(queue)))
                has_ties |= is_tied
                if not reuse:
                    controls.use(queue)
    found = np.array(pairs, dtype=np.intp).reshape(-1, 2)
    return Matches(found[:, 0], found[:, 1], has_ties and bool(pairs))
