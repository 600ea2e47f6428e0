"""What a name stands for, and which columns lie behind an expression."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from panelse.errors import UsageError
from panelse.formula.expressions import ExpressionParser
from panelse.formula.tree import (
    Let,
    Name,
    Names,
    Node,
    Statistic,
    walk,
)


def definition_of(name: str, names: Names, is_column: Callable[[str], bool]) -> Let | None:
    """What a cluster, a weight or the like stands for, unless it is a column.

    It is the name of a --let, or an expression such as year(date).
    """
    if name in names.lets:
        return names.lets[name]
    if name.isidentifier() or is_column(name):
        return None
    try:
        found = ExpressionParser(name, names).definition()
    except UsageError:
        if re.match(r"\w+\(", name):
            raise
        return None  # the mistake is more likely in the name of a column
    return found if any(isinstance(it, Name | Statistic) for it in walk(found.node)) else None


def columns_named(node: Node, names: Names, is_column: Callable[[str], bool]) -> Iterator[str]:
    """Every column that an expression reads, in any period and for any groups."""
    for it in walk(node):
        if isinstance(it, Name) and (it.name != "NA" or is_column(it.name)):
            yield it.name
        elif isinstance(it, Statistic):
            yield from columns_of_dimension(it.by, names, is_column)


def columns_of_dimension(
    dimension: Iterable[str], names: Names, is_column: Callable[[str], bool]
) -> Iterator[str]:
    for name in dimension:
        if definition := definition_of(name, names, is_column):
            others = {other: let for other, let in names.lets.items() if other != name}
            yield from columns_named(definition.node, replace(names, lets=others), is_column)
        else:
            yield name
