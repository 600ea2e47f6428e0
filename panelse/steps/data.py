"""The rows at some step."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import field, replace

import polars as pl

from panelse.common.messages import quoted
from panelse.common.records import record
from panelse.engine.batch import Ints, Mask
from panelse.engine.pieces import side_by_side
from panelse.errors import DataError
from panelse.files.column import Column, table_of
from panelse.files.table import Table, names_matching, no_match
from panelse.formula.tree import Pattern
from panelse.steps.names import Roles, find, need


@record
class Data:
    label: str  # what messages call it
    columns: Mapping[str, Column | None]  # None for one that nothing will use
    height: int
    roles: Roles = field(default_factory=Roles)

    def has(self, name: str) -> bool:
        return find(name, self.columns) is not None

    def name(self, name: str) -> str:
        """The column's own spelling."""
        return need(name, self.columns, self.label)

    def names(self, items: Iterable[str]) -> list[str]:
        """Some may be patterns."""
        found: list[str] = []
        for item in items:
            matches = names_matching(item, self.columns) if isinstance(item, Pattern) else [item]
            if not matches:
                raise no_match(item, self.columns)
            found += map(self.name, matches)
        return list(dict.fromkeys(found))

    def __getitem__(self, name: str) -> Column:
        column = self.columns[self.name(name)]
        assert column is not None, f"the outline did not show that {name} is used"
        if column.origin and column.origin.fault:
            raise DataError(column.origin.fault)
        return column

    def adding(self, columns: Mapping[str, Column | None]) -> "Data":
        return replace(self, columns={**self.columns, **columns})

    def only(self, names: Iterable[str]) -> "Data":
        return replace(self, columns={name: self.columns[name] for name in names})

    def without(self, names: Iterable[str]) -> "Data":
        """Lets go of these columns' values."""
        return self.adding({name: None for name in names if name in self.columns})

    def filter(self, mask: Mask) -> "Data":
        if mask.all():
            return self
        chosen = pl.Series(mask)
        return self._with_each(lambda it: it.filter(chosen), int(mask.sum()))

    def take(self, rows: Ints) -> "Data":
        """These rows, where −1 stands for a row of missing values."""
        positions = as_positions(rows)
        return self._with_each(lambda it: it.take(positions), len(rows))

    def _with_each(self, change: Callable[[Column], Column], height: int) -> "Data":
        held = {name: column for name, column in self.columns.items() if column}
        changed = side_by_side(change, list(held.values()), self.height + height)
        return replace(self.adding(dict(zip(held, changed, strict=True))), height=height)

    def describe_row(self, row: int, names: Sequence[str]) -> str:
        """For a message, as in "gvkey 001004, fyear 1996"."""
        return describe_row(row, [(name, self[name]) for name in names])

    def without_strays(self) -> "Data":
        each = self.columns.items()
        return self.adding({name: column and column.without_strays(name) for name, column in each})

    def as_table(self) -> Table:
        """For a regression to read, as it would a file."""
        return table_of(self.label, self.without_strays().columns, self.height)


def as_positions(rows: Ints) -> pl.Series:
    """Row numbers as polars takes them, with null for −1."""
    return pl.Series(rows).cast(pl.UInt32, strict=False)


def describe_row(row: int, columns: Iterable[tuple[str, Column]]) -> str:
    def spelled(column: Column) -> str:
        one = Column(column.values[row : row + 1])
        if one.is_text and not one.is_empty:
            return quoted(one.values[0])
        return one.texts()[0] or "missing"

    return ", ".join(f"{name} {spelled(column)}" for name, column in columns)
