"""Newton's method with step halving: the one solver of every likelihood model."""

from collections.abc import Callable
from typing import NamedTuple

from panelse.common.records import record
from panelse.engine.batch import Floats

_ITERATIONS = 100
_HALVINGS = 40
_CONVERGED = 1e-9  # root mean square of the step's change in the linear index
_FLAT = 1e-11  # of the first curvature along the step


@record
class Point:
    """The likelihood at some parameters, and Newton's step from there."""

    loglik: float
    information: Floats  # of the leading parameters; any others are fixed effects
    step: Floats
    absorbed: float = 0.0  # the curvature along the fixed effects' part of the step


class Maximum(NamedTuple):
    parameters: Floats
    point: Point
    start: Point


class NoMaximumError(Exception):
    def __init__(self, direction: Floats, separated: bool) -> None:
        self.direction = direction  # in which the leading parameters were moving
        self.separated = separated


def maximise(evaluate: Callable[[Floats], Point | None], start: Floats, scale: float) -> Maximum:
    """Steps by information⁻¹·gradient, halved until the likelihood does not fall.

    `evaluate` gives None where the likelihood or its curvature has no use. `scale` is the total
    curvature of the rows in the linear index, so that the tests are free of units.
    """
    parameters = start
    first = point = evaluate(start)
    if first is None or point is None:
        raise NoMaximumError(start, separated=False)
    count = len(first.information)
    for _ in range(_ITERATIONS):
        step, leading = point.step, point.step[:count]
        distance = float(leading @ first.information @ leading)
        if ((distance + point.absorbed) / scale) ** 0.5 < _CONVERGED:
            return Maximum(parameters + step, point, first)
        # Under separation the steps stay long while the likelihood flattens out along them.
        curvature = float(leading @ point.information @ leading)
        if curvature < _FLAT * distance:
            raise NoMaximumError(leading, separated=True)
        for _ in range(_HALVINGS):
            trial = evaluate(parameters + step)
            if trial and trial.loglik >= point.loglik - 1e-12 * (abs(point.loglik) + scale):
                break
            step = step / 2
        else:
            raise NoMaximumError(leading, separated=curvature < 1e-6 * distance)
        parameters, point = parameters + step, trial
    raise NoMaximumError(leading, separated=curvature < 1e-6 * distance)
