"""`@record`: an immutable dataclass that is quick to define.

A frozen dataclass compiles six methods as its module is imported, and ours together took a seventh
of a paper-sized run. A record compiles only `__init__`. It is mypy that keeps it immutable.
"""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def record(cls: type[T]) -> type[T]:
    """Like `@dataclass(frozen=True)`: it is compared, hashed and printed by its fields."""
    cls.__doc__ = cls.__doc__ or cls.__name__  # or dataclass would work out its signature
    made: Any = dataclass(cls, repr=False, eq=False)
    made._compared = tuple(it.name for it in fields(made) if it.compare)
    made.__eq__, made.__hash__, made.__repr__ = _equal, _hash, _text
    return cls


def _values(self: Any) -> tuple[object, ...]:
    return tuple([getattr(self, name) for name in self._compared])


def _equal(self: object, other: object) -> object:
    return _values(self) == _values(other) if type(other) is type(self) else NotImplemented


def _hash(self: object) -> int:
    return hash(_values(self))


def _text(self: Any) -> str:
    each = (f"{it.name}={getattr(self, it.name)!r}" for it in fields(self))
    return f"{type(self).__name__}({', '.join(each)})"
