"""The columns at some step, as far as they are known before any row is read.

Going through the steps with outlines catches a mistyped name at once. It also shows which of a
file's columns are ever used, and after which step each can be let go.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from panelse.common.records import record
from panelse.files.table import names_matching, no_match
from panelse.formula.definitions import columns_named
from panelse.formula.tree import Names, Node, Pattern
from panelse.steps.names import Roles, find, need


@dataclass(eq=False)
class Slot:
    """One column on its way through the steps. Time counts the steps of all data sets."""

    parts: Sequence["Slot"] = ()  # that were stacked or joined to make it
    made: int = 0
    last_use: int = -1

    def use(self, now: int) -> None:
        waiting = [(self, now)]
        while waiting:
            slot, time = waiting.pop()
            waiting += [(part, slot.made) for part in slot.parts if part.last_use < slot.made]
            slot.last_use = max(slot.last_use, time)


@record
class Outline:
    label: str  # what messages call it
    slots: Mapping[str, Slot]
    roles: Roles = field(default_factory=Roles)
    unknown: tuple[str, ...] = ()  # patterns for the names that depend on the data, as after wide()
    now: int = 0

    def has(self, name: str) -> bool:
        return find(name, self.slots) is not None

    def may_have(self, name: str) -> bool:
        return self.has(name) or any(names_matching(it, [name]) for it in self.unknown)

    def use(self, name: str) -> str:
        """Notes that the column is read now, and gives its own name."""
        if self.may_have(name) and not self.has(name):
            return name
        self.slots[found := need(name, self.slots, self.label)].use(self.now)
        return found

    def use_each(self, names: Iterable[str]) -> list[str]:
        """Some may be patterns."""
        found: list[str] = []
        for name in names:
            matches = names_matching(name, self.slots) if isinstance(name, Pattern) else [name]
            if not (matches or self.unknown):
                raise no_match(name, self.slots)
            found += map(self.use, matches)
        return list(dict.fromkeys(found))

    def use_all(self) -> None:
        self.use_each(self.slots)

    def use_in(self, *nodes: Node) -> None:
        for node in nodes:
            self.use_each(columns_named(node, Names(), self.has))

    def adding(self, names: Iterable[str], unknown: Iterable[str] = ()) -> "Outline":
        slots = {**self.slots, **{name: Slot() for name in names}}
        return replace(self, slots=slots, unknown=(*self.unknown, *unknown))

    def only(self, names: Iterable[str]) -> "Outline":
        slots = {name: self.slots.get(name) or Slot() for name in names}
        return replace(self, slots=slots, unknown=())

    def spent(self, now: int) -> set[str]:
        """The columns that nothing uses after that time."""
        return {name for name, slot in self.slots.items() if slot.last_use <= now}

    def made_of(self, parts: Iterable[Slot]) -> Slot:
        """A new column, which reads these parts now if anything ever uses it."""
        return Slot(list(parts), made=self.now)
