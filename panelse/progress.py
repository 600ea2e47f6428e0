"""How far the current step has come. Long loops write it, and the terminal's bar reads it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


@dataclass
class Step:
    label: str
    total: int | None = None
    done: int = 0


_steps: list[Step] = []


def track(items: Iterable[T], label: str, total: int | None) -> Iterator[T]:
    step = Step(label, total)
    _steps.append(step)
    try:
        for item in items:
            yield item
            step.done += 1
    finally:
        _steps[:] = [other for other in _steps if other is not step]


def current() -> Step:
    """The outermost loop under way: a bootstrap's draws, not the passes within each."""
    return next(iter(_steps[:1]), Step("Working"))
