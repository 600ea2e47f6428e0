"""keep(), drop() and distinct(), which choose rows."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import polars as pl

from panelse.common.messages import Note, counted, listed, quoted
from panelse.common.records import record
from panelse.engine.batch import Ints, Mask
from panelse.errors import DataError
from panelse.formula.tree import Name, Node
from panelse.panel.groups import Grouping
from panelse.saved.input_columns import is_bulky
from panelse.steps.base import Step, Work
from panelse.steps.data import Data, as_positions
from panelse.steps.evaluation import Evaluator
from panelse.steps.outline import Outline
from panelse.steps.syntax import Keywords, StepParser


@record
class _Choice(Step):
    changes_rows = True
    condition: Node

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        conditions: list[Node] = []
        tokens = parser.tokens
        if tokens.sees_keyword() and tokens.next.text != "label":
            tokens.take()
            raise tokens.fail("To compare, write == here.")
        for _ in parser.arguments():
            if conditions:
                raise tokens.fail(
                    f"{parser.step}() takes one condition on rows. Join several with & or |. "
                    "To choose columns, use select()."
                )
            conditions.append(parser.number())
        parser.need(conditions, "a condition", cls.usage)
        return cls(conditions[0])

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        before.use_in(self.condition)
        return before

    def _evaluate(self, data: Data, work: Work) -> tuple[Mask, int]:
        """Where the condition holds, and in how many rows it is missing."""
        values = Evaluator(data, work).numbers(self.condition)
        if isinstance(self.condition, Name) and not values.drop_nulls().is_in([0.0, 1.0]).all():
            raise DataError(
                f"This step chooses rows, and {self.condition.name} is no condition, as it is not "
                "all 0 and 1. Compare it with a value. To choose columns, use select()."
            )
        return (values != 0).fill_null(False).to_numpy(), values.null_count()


@record
class Keep(_Choice):
    """Keeps the rows that meet a condition, and so drops those where it is missing."""

    usage = "keep(at >= 10)"

    def run(self, data: Data, work: Work) -> Data:
        holds, count = self._evaluate(data, work)
        if not holds.any():
            raise DataError("No rows are left: none meets the condition. Loosen it.")
        if count:
            text = f"Dropped {counted(count, 'row')} in which the condition is missing."
            work.notes.append(Note(text, loss=True))
        return data.without(work.spent).filter(holds)


@record
class Drop(_Choice):
    """Drops the rows that meet a condition, and so keeps those where it is missing."""

    usage = "drop(between(sic, 6000, 6999))"

    def run(self, data: Data, work: Work) -> Data:
        holds, count = self._evaluate(data, work)
        if holds.all():
            raise DataError("No rows are left: all meet the condition. Tighten it.")
        if count:
            work.notes.append(
                Note(f"Kept {counted(count, 'row')} in which the condition is missing.")
            )
        return data.without(work.spent).filter(~holds)


@record
class Distinct(Step):
    """One row for each key: that with the largest `last`, or the smallest `first`.

    Rows that are still tied and differ in any column are an error, unless `ties='first'` lets
    their order decide. Without keys, it drops exact repeats.
    """

    usage = "distinct(gvkey, fyear, last=datadate)"
    changes_rows = True
    keys: Sequence[str]
    order: Node | None
    takes_last: bool
    allows_ties: bool

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        known: Keywords = {
            "last": parser.number,
            "first": parser.number,
            "ties": parser.choice("first"),
        }
        keys = [name for _ in parser.arguments(known) for name in parser.columns()]
        given = parser.keywords
        if "last" in given and "first" in given:
            raise parser.tokens.fail("Give first= or last=, not both.", parser.places["first"])
        order = given.get("last", given.get("first"))
        parser.need(keys or order is None, "the keys", cls.usage)
        return cls(keys, order, "last" in given, "ties" in given)

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        before.use_each(self.keys)
        before.use_in(*([self.order] if self.order else []))
        if not (self.keys and self.allows_ties):
            before.use_all()
        return before

    def run(self, data: Data, work: Work) -> Data:
        if not self.keys:
            rows = pl.DataFrame({str(i): it for i, it in enumerate(_comparable(data).values())})
            is_first = rows.select(pl.struct(pl.all()).is_first_distinct()).to_series()
            return data.without(work.spent).filter(is_first.to_numpy())
        evaluator = Evaluator(data, work)
        keys = [evaluator.grouping([name]).codes for name in self.keys]
        if count := int(np.any([codes < 0 for codes in keys], axis=0).sum()):
            text = f"A key is missing in {counted(count, 'row')}. Missing counts as one value."
            work.notes.append(Note(text))
        groups = Grouping.of(list(map(pl.Series, keys)), data.height)
        best = np.arange(data.height)
        if self.order is not None:
            ranks = evaluator.ranks(self.order)
            merit = np.where((ranks < 0) | self.takes_last, ranks, data.height - ranks)
            top = np.full(groups.count, -1)
            np.maximum.at(top, groups.codes, merit)
            best = np.flatnonzero(merit == top[groups.codes])
        chosen = np.full(groups.count, data.height)
        np.minimum.at(chosen, groups.codes[best], best)
        if not self.allows_ties:
            rivals = chosen[groups.codes[best]]
            self._refuse_ties(data, best[best != rivals], rivals[best != rivals])
        return data.without(work.spent).take(np.sort(chosen))

    def _refuse_ties(self, data: Data, tied: Ints, chosen: Ints) -> None:
        one, other = as_positions(tied), as_positions(chosen)
        columns = _comparable(data).items() if len(tied) else ()
        differs = {
            name: it.gather(one).ne_missing(it.gather(other)).to_numpy() for name, it in columns
        }
        if not (names := [name for name, rows in differs.items() if rows.any()]):
            return
        rows = np.unique(chosen[np.any(list(differs.values()), axis=0)])
        examples = "; ".join(data.describe_row(row, self.keys) for row in rows[:3])
        raise DataError(
            f"For {counted(len(rows), 'key')}, rows are tied and differ in "
            f"{listed(map(quoted, names), limit=5)}: {examples}. Choose among them with keep(), "
            "another key, last= or first=. ties='first' takes whichever comes first."
        )


def _comparable(data: Data) -> dict[str, pl.Series]:
    """Outer spaces, and the kind of a missing value, make no difference."""
    present = {name: column for name, column in data.columns.items() if column}
    return {
        name: it.values if is_bulky(it.values.dtype) else it.labels for name, it in present.items()
    }
