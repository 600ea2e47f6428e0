"""let() and each(), which compute columns."""

from collections.abc import Collection, Sequence
from typing import Self

from panelse.common.records import record
from panelse.formula.definitions import columns_named
from panelse.formula.tree import Names, Node, Pattern, Text
from panelse.steps.base import Step, Work
from panelse.steps.data import Data
from panelse.steps.evaluation import Evaluator
from panelse.steps.names import find
from panelse.steps.outline import Outline
from panelse.steps.syntax import StepParser

_EACH = "_"


@record
class Let(Step):
    """Adds or replaces columns, in order."""

    usage = "let(roa = ib / at, size = log(at))"
    assignments: Sequence[tuple[str, Node]]

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        assignments: list[tuple[str, Node]] = []
        for start in parser.arguments(assigns=True):
            name, node = parser.new_name((), cls.usage), parser.expression()
            may_be_keyword = assignments and start.kind == "name"
            if may_be_keyword and (name == "by" or (name == "label" and isinstance(node, Text))):
                raise parser.tokens.fail(
                    "let() takes no keywords: by= belongs to a statistic, as in mean(x, by=year), "
                    f"and label= to a step that changes the rows. For a column, write `{name}`.",
                    start,
                )
            assignments.append((name, node))
        parser.need(assignments, "a new column's name and =", cls.usage)
        return cls(assignments)

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        for name, node in self.assignments:
            before.use_in(node)
            before = before.adding([_target(name, node, before.slots)])
        return before

    def run(self, data: Data, work: Work) -> Data:
        for name, node in self.assignments:
            data = data.adding(
                {_target(name, node, data.columns): Evaluator(data, work).column(node)}
            )
        return data


def _target(name: str, node: Node, columns: Collection[str]) -> str:
    """let(ret = ret / 100) replaces the column RET, which is what it reads by that name."""
    is_read = name in columns_named(node, Names(), lambda _: False)
    return (find(name, columns) if is_read else None) or name


@record
class Each(Step):
    """The same `let` for several columns, each standing in for `_`.

    All are read as they were before the step. Without `prefix` or `suffix`, it replaces them.
    """

    usage = "each(at + lt + columns('x*'), winsor(_, 0.01), suffix='_w')"
    columns: Sequence[str]
    template: Node
    prefix: str
    suffix: str

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        columns, template = list[str](), None
        for start in parser.arguments({"prefix": parser.text, "suffix": parser.text}):
            if not columns:
                columns = parser.column_list()
                continue
            if template is not None:
                raise parser.tokens.fail(f"each() takes one expression, as in {cls.usage}.")
            template = parser.expression()
            if _EACH not in columns_named(template, Names(), lambda _: False):
                raise parser.tokens.fail(
                    f"Expected an expression in which _ stands for each column, as in {cls.usage}.",
                    start,
                )
        parser.need(template, "some columns and an expression", cls.usage)
        assert template is not None
        keywords = parser.keywords
        return cls(columns, template, keywords.get("prefix", ""), keywords.get("suffix", ""))

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        before.adding([_EACH]).use_in(self.template)
        may_match_more = before.unknown and any(isinstance(it, Pattern) for it in self.columns)
        unknown = [self._renamed("*")] if may_match_more else []
        return before.adding(map(self._renamed, before.use_each(self.columns)), unknown)

    def run(self, data: Data, work: Work) -> Data:
        evaluator, made = Evaluator(data, work), {}
        for name in data.names(self.columns):
            evaluator.stand_ins = {_EACH: name}
            made[self._renamed(name)] = evaluator.column(self.template)
        return data.adding(made)

    def _renamed(self, name: str) -> str:
        return self.prefix + name + self.suffix
