"""Regressors that vary only over time, in a table where no column allows for common shocks.

Clustered by entity, their tests reject far too often (Thompson 2011, section 4). The file's own
columns show which they are, so the time column need not be in the sample, where a missing value
would cost a row.
"""

from collections.abc import Collection, Sequence

import polars as pl

from panelse.common.messages import Note, listed
from panelse.common.records import record
from panelse.errors import DataError
from panelse.files.table import Table, field
from panelse.files.values.patterns import MISSING
from panelse.formula.functions import FUNCTIONS
from panelse.formula.functions.records import GroupFunction
from panelse.formula.terms import TermName
from panelse.formula.tree import Factor, Formula, Name, Node, Statistic, operands
from panelse.methods.base import Method
from panelse.panel.roles import Panel, is_named_as_time

_GLANCE_ROWS = 20_000


@record
class CommonRegressors:
    time: str
    factors: Collection[str]  # as they were written

    def note(self, shown: Collection[TermName]) -> list[Note]:
        terms = [
            term
            for term in shown
            if term.parts and all(part.written in self.factors for part in term.parts)
        ]
        text = (
            "No column allows for common shocks, so the t-statistics of what varies only with "
            f"{self.time} can be far too large: {listed(terms, limit=4)}. Cluster by {self.time} "
            "too."
        )
        return [Note(text)] if terms else []


def find_common_regressors(
    table: Table, panel: Panel, formula: Formula, methods: Sequence[Method]
) -> CommonRegressors | None:
    """Time is the panel's or, where none was given, any column that is named as a time is."""
    names = panel.time or [name.strip() for name in table.names if is_named_as_time(name)]
    by_entity = [method for method in methods if method.dimensions]
    if not (names and by_entity) or any(_allows_for_time(it, panel) for it in by_entity):
        return None
    factors = [factor for term in (*formula.exogenous, *formula.endogenous) for factor in term]
    factors = [factor for factor in factors if factor.variable not in names]  # time dummies
    for time in filter(table.has, names):
        try:
            if found := _constant_in_each_period(table, time, factors):
                return CommonRegressors(time, found)
        except DataError:  # a column that the model does not use must not stop the run
            continue
    return None


def _allows_for_time(method: Method, panel: Panel) -> bool:
    if method.roles:
        return "time" in method.robust_to
    columns = (name for dimension in method.dimensions for name in dimension)
    return any((name,) == panel.time or is_named_as_time(name) for name in columns)


def _constant_in_each_period(table: Table, time: str, factors: Sequence[Factor]) -> set[str]:
    """The factors whose columns have one value in each period."""
    own = table.position(time)
    columns = {
        factor.written: {table.position(name) for name in names if table.has(name)}
        for factor in factors
        if (names := _columns_behind(factor.node, time)) is not None
    }
    positions = sorted({own}.union(*columns.values()))
    if table.is_untyped:  # scanning text costs a pass, so its first rows narrow the search
        heads = zip(map(field, positions), table.heads(positions), strict=True)
        positions = _constant(pl.LazyFrame(dict(heads)), own, positions)
    if not any(needed <= set(positions) for needed in columns.values()):
        return set()
    frame = table.scan(positions, ()).frame
    positions = _constant(frame.head(_GLANCE_ROWS), own, positions)
    if not any(needed <= set(positions) for needed in columns.values()):
        return set()
    periods, rows = frame.select(pl.col(field(own)).n_unique(), pl.len()).collect().row(0)
    positions = _constant(frame, own, positions) if 1 < periods <= rows / 2 else []
    return {written for written, needed in columns.items() if positions and needed <= {*positions}}


def _constant(frame: pl.LazyFrame, time: int, positions: Sequence[int]) -> list[int]:
    """The time column, and those others that never have two values in one period."""
    if not (others := [position for position in positions if position != time]):
        return [time]
    counts = pl.col(list(map(field, others))).drop_nulls().n_unique()
    texts = pl.col(pl.String).str.strip_chars()
    frame = frame.with_columns(pl.when(~texts.str.contains(f"^{MISSING}$")).then(texts))
    most = frame.drop_nulls(field(time)).group_by(field(time)).agg(counts).max().collect()
    return sorted([time, *(it for it in others if (most[field(it)][0] or 0) <= 1)])


def _columns_behind(node: Node, time: str) -> set[str] | None:
    """The columns whose variation within a period a node passes on. None if it adds its own."""
    if isinstance(node, Name):
        return {node.name}
    if isinstance(node, Statistic) and node.by:
        if node.by != (time,):
            return None
        if isinstance(FUNCTIONS[node.function], GroupFunction):
            return set()
    names: set[str] = set()
    for operand in operands(node):
        if (found := _columns_behind(operand, time)) is None:
            return None
        names |= found
    return names
