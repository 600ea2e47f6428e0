"""Finds the columns that a step names, and checks the names that it adds."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from panelse.common.messages import listed, quoted
from panelse.common.records import record
from panelse.engine.batch import Dimension
from panelse.errors import DataError
from panelse.files.table import NoColumnError, positions_named


def find(name: str, names: Collection[str]) -> str | None:
    """The column that a name means. Case and spaces may differ if that is unambiguous."""
    if name in names:
        return name
    found = [list(names)[position] for position in positions_named(name, names)]
    if len(found) > 1:
        raise DataError(f"{quoted(name)} can mean {listed(map(quoted, found), last='or')}.")
    return found[0] if found else None


def need(name: str, names: Collection[str], owner: str) -> str:
    if (found := find(name, names)) is None:
        raise NoColumnError(name, owner, names)
    return found


def refuse_clashes(old: Iterable[str], new: Iterable[str], advice: str) -> None:
    taken = {name.casefold() for name in old}
    if clashes := [quoted(name) for name in new if name.casefold() in taken]:
        raise DataError(f"This would add {listed(clashes)}, which the data have already. {advice}")


@record
class Roles:
    """The panel at some step."""

    entity: Dimension = ()
    time: str | None = None
    time_step: str | None = None

    @property
    def columns(self) -> Dimension:
        return (*self.entity, *([self.time] if self.time else []))

    def renamed(self, new_names: Mapping[str, str]) -> "Roles":
        entity = tuple(new_names.get(name, name) for name in self.entity)
        return replace(self, entity=entity, time=self.time and new_names.get(self.time, self.time))

    def among(self, names: Collection[str]) -> "Roles":
        """Without a role whose column is gone."""
        entity = self.entity if all(name in names for name in self.entity) else ()
        return replace(self, entity=entity) if self.time in names else Roles(entity)
