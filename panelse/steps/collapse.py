"""collapse(), which makes one row of each group."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

from panelse.common.messages import Note, counted, listed
from panelse.common.records import record
from panelse.engine.batch import Dimension, Ints
from panelse.errors import DataError
from panelse.formula.functions.records import GroupFunction
from panelse.formula.kinds import function_of
from panelse.formula.tree import Lag, Name, Node, Statistic, operands
from panelse.panel.groups import Grouping
from panelse.steps.base import Step, Work
from panelse.steps.data import Data, as_positions
from panelse.steps.evaluation import Evaluator
from panelse.steps.outline import Outline
from panelse.steps.syntax import StepParser


@record
class Collapse(Step):
    """One row for each group, sorted by it, or one in all without `by`.

    Each value is an expression of statistics, as in `sum(a) / sum(b)`. Rows with a missing key are
    dropped.
    """

    usage = "collapse(roa = mean(roa, weight=at), firms = count(), by=sic^fyear)"
    changes_rows = True
    values: Mapping[str, Node]
    by: Dimension

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        values, starts = dict[str, Node](), {}
        for start in parser.arguments({"by": parser.columns}, assigns=True):
            name = parser.new_name(values, cls.usage)
            starts[name], values[name] = (start, parser.tokens.next), parser.expression()
        by = parser.keywords.get("by", ())
        parser.need(values or by, "a new column's name and =", cls.usage)
        keys = {name.casefold() for name in by}
        for name, node in values.items():
            if name.casefold() in keys:
                raise parser.tokens.fail("This is the name of a key.", starts[name][0])
            if varying := _varying(node, keys | {"na"}):
                raise parser.tokens.fail(
                    f"collapse() needs one value for each group, and {varying} has one for each "
                    "row. Put it inside a statistic such as mean(), and give by= to the step.",
                    starts[name][1],
                )
        return cls(values, by)

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        before.use_in(*self.values.values())
        return before.only(before.use_each(self.by)).adding(self.values)

    def run(self, data: Data, work: Work) -> Data:
        by = tuple(data.names(self.by))
        evaluator = Evaluator(data, work, by)
        groups = evaluator.grouping(by)
        note_missing_keys(groups, by, work)
        rows = as_positions(groups.first_rows)
        made = {name: evaluator.column(node).take(rows) for name, node in self.values.items()}
        return one_row_each(data, by, groups.first_rows).adding(made)


def _varying(node: Node, keys: set[str]) -> str | None:
    """A part of an expression that can differ within a group."""
    if isinstance(node, Name):
        return None if node.name.casefold() in keys else node.name
    if isinstance(node, Lag):
        return "a lag"
    if isinstance(node, Statistic):
        is_summary = isinstance(function_of(node), GroupFunction) and not node.window
        is_coarser = {name.casefold() for name in node.by} <= keys
        return None if is_summary and is_coarser else node.written or "a window"
    return next(filter(None, (_varying(it, keys) for it in operands(node))), None)


def one_row_each(data: Data, keys: Sequence[str], rows: Ints) -> Data:
    """The keys of these rows, as the groups were told apart by them."""
    taken = data.only(keys).take(rows)
    return taken.adding({name: replace(taken[name], values=taken[name].labels) for name in keys})


def note_missing_keys(groups: Grouping, keys: Sequence[str], work: Work) -> None:
    missing = listed(keys, last="or")
    if not groups.count:
        raise DataError(f"No rows are left: {missing} is missing in all of them.")
    if count := int((groups.codes < 0).sum()):
        text = f"Dropped {counted(count, 'row')} in which {missing} is missing."
        work.notes.append(Note(text, loss=True))
