"""How far the current loop has come. Long loops write it, and the terminal's bar reads it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


@dataclass
class Loop:
    label: str
    total: int | None = None
    done: int = 0


_loops: list[Loop] = []


def track(items: Iterable[T], label: str, total: int | None) -> Iterator[T]:
    loop = Loop(label, total)
    _loops.append(loop)
    try:
        for item in items:
            yield item
            loop.done += 1
    finally:
        _loops[:] = [other for other in _loops if other is not loop]


def current() -> Loop:
    """The outermost loop under way: a bootstrap's draws, not the passes within each."""
    return next(iter(_loops[:1]), Loop("Working"))
