"""select(), rename() and panel(), which choose and name columns."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Self

from panelse.common.messages import quoted
from panelse.common.records import record
from panelse.errors import DataError, UsageError
from panelse.formula.tree import Pattern
from panelse.panel.calendar import TimeStep
from panelse.steps.base import Step, Work
from panelse.steps.data import Data
from panelse.steps.names import Roles
from panelse.steps.outline import Outline, Slot
from panelse.steps.syntax import StepParser

Finder = Callable[[Iterable[str]], list[str]]
"""Gives the columns that some names and patterns stand for."""


@record
class _Naming(Step):
    items: Sequence[tuple[str | None, str]]  # any new name, and the old one or a pattern

    def naming(self, names: Iterable[str], find: Finder) -> list[tuple[str, str]]:
        """The new name and the old one of each column that stays."""
        pairs = ((new or old, old) for new, item in self.items for old in find([item]))
        return list(dict.fromkeys(pairs))

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        naming = _checked(self.naming(before.slots, before.use_each))
        slots = {new: before.slots.get(old) or Slot() for new, old in naming.items()}
        return replace(before, slots=slots, roles=_renamed(before.roles, naming))

    def run(self, data: Data, work: Work) -> Data:
        naming = _checked(self.naming(data.columns, data.names))
        columns = {new: data.columns[old] for new, old in naming.items()}
        return replace(data, columns=columns, roles=_renamed(data.roles, naming))


def _checked(naming: Sequence[tuple[str, str]]) -> dict[str, str]:
    if twice := [name for name, count in Counter(new for new, _ in naming).items() if count > 1]:
        raise DataError(f"Two columns would be called {quoted(twice[0])}. Choose another name.")
    return dict(naming)


def _renamed(roles: Roles, naming: Mapping[str, str]) -> Roles:
    new_names = {old: new for new, old in naming.items() if naming.get(old) != old}
    return roles.among(naming.values()).renamed(new_names)


@record
class Select(_Naming):
    """Keeps these columns, in this order."""

    usage = "select(permno, 'ret*', price = prc)"

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        items: list[tuple[str | None, str]] = []
        for _ in parser.arguments(assigns=True):
            if parser.tokens.sees_assignment():
                items.append((parser.new_name((), cls.usage), parser.column()))
            else:
                items += [(None, name) for name in parser.column_list()]
        parser.need(items, "a column", cls.usage)
        return cls(items)

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        has_pattern = any(isinstance(item, Pattern) for _, item in self.items)
        return replace(super().plan(before, others), unknown=before.unknown if has_pattern else ())


@record
class Rename(_Naming):
    """Renames columns. The new name stands on the left."""

    usage = "rename(permno = lpermno)"

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        items: dict[str, str] = {}
        for _ in parser.arguments(assigns=True):
            name = parser.new_name(items, cls.usage)
            items[name] = parser.column()
        parser.need(items, "a new name and =", cls.usage)
        return cls(list(items.items()))

    def naming(self, names: Iterable[str], find: Finder) -> list[tuple[str, str]]:
        renamed = super().naming(names, find)
        new_names = {old: new for new, old in renamed}
        if len(new_names) < len(renamed):
            raise UsageError("A column is renamed twice. To copy it, use let().")
        return [(new_names.get(old, old), old) for old in dict.fromkeys([*names, *new_names])]


def parse_roles(parser: StepParser, usage: str, **keywords: Callable[[], object]) -> Roles:
    """An entity and a time, or the time of one series, and any step=."""
    given = [parser.columns() for _ in parser.arguments({"step": parser.word, **keywords})]
    parser.need(len(given) in (1, 2) and len(given[-1]) == 1, "an entity and a time", usage)
    roles = Roles(given[0] if given[1:] else (), given[-1][0], parser.keywords.get("step"))
    try:
        TimeStep.parse(roles.time_step)
    except UsageError as error:
        message = str(error).replace("--time-step", "step=")
        raise parser.tokens.fail(message, parser.places["step"]) from None
    if roles.time in roles.entity:
        raise parser.tokens.fail("The entity and the time are the same column. Change one.")
    return roles


@record
class Panel(Step):
    """Names the entity and the time for the steps that follow. One series needs only its time."""

    usage = "panel(gvkey, datadate, step='year')"
    roles: Roles

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        return cls(parse_roles(parser, cls.usage))

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        names = {name: before.use(name) for name in self.roles.columns}
        return replace(before, roles=self.roles.renamed(names))

    def run(self, data: Data, work: Work) -> Data:
        names = {name: data.name(name) for name in self.roles.columns}
        return replace(data, roles=self.roles.renamed(names))
