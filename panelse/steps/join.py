"""join(), which brings in the columns of the rows that match."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from panelse.common import limits
from panelse.common.records import record
from panelse.engine.batch import Ints
from panelse.errors import DataError
from panelse.files.stacking import stacked
from panelse.files.table import NoColumnError
from panelse.steps import join_messages as messages
from panelse.steps.base import Step, Work
from panelse.steps.data import Data, as_positions
from panelse.steps.join_conditions import Condition, Sides, as_numbers, evaluate, parse_condition
from panelse.steps.join_search import Matches, Ranks
from panelse.steps.names import find, refuse_clashes
from panelse.steps.outline import Outline
from panelse.steps.syntax import Other, StepParser

_PAIRS_IN_A_MESSAGE = 20_000_000  # the most that are counted for an error on repeated rows


@record
class Join(Step):
    """Brings in the columns of the rows that match. [Joins](preparing.md#joins) has the rules."""

    usage = "join('ccm.csv', gvkey, between(datadate, linkdt, linkenddt), how='inner')"
    changes_rows = True
    conditions: Sequence[Condition]
    how: str
    allows_many: bool
    columns: Sequence[str] | None
    prefix: str

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        known = {
            "how": parser.choice("left", "inner", "full", "anti"),
            "matches": parser.choice("one", "many"),
            "columns": parser.column_list,
            "prefix": parser.text,
        }
        parser.advice = "To compare two keys, write ==."
        others, conditions = list[Other](), list[Condition]()
        for start in parser.arguments(known):
            if not others:
                others.append(parser.other())
                continue
            conditions += parse_condition(parser)
            if sum(it.is_closest for it in conditions) > 1:
                raise parser.tokens.fail("A join takes one closest().", start)
        parser.need(conditions, "the other data and a key" if not others else "a key", cls.usage)
        given = parser.keywords
        how, allows_many = given.get("how", "left"), given.get("matches") == "many"
        if how == "anti" and (unused := sorted({"columns", "prefix"} & given.keys())):
            raise parser.tokens.fail("An anti join brings no columns.", parser.places[unused[0]])
        columns, prefix = given.get("columns"), given.get("prefix", "")
        return cls(conditions, how, allows_many, columns, prefix, others=others)

    @property
    def _shared_keys(self) -> list[str]:
        return [name for it in self.conditions if (name := it.shared_name)]

    def _brought(
        self,
        ours: Collection[str],
        theirs: Collection[str],
        pick: Callable[[Iterable[str]], list[str]],
    ) -> dict[str, str]:
        """The new name of each of their columns that comes along, and its old one."""
        if self.how == "anti":
            return {}
        keys = {find(name, theirs) for name in self._shared_keys}
        names = theirs if self.columns is None else pick(self.columns)
        is_wanted = self.columns is not None and self.prefix  # a key too, under its new name
        brought = {self.prefix + name: name for name in names if is_wanted or name not in keys}
        refuse_clashes(ours, brought, "Choose what to bring with columns=, or give a prefix=.")
        return brought

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        (theirs,) = others
        for it in self.conditions:
            try:
                before.use_in(it.ours.node)
                theirs.use_in(it.theirs.node)
            except NoColumnError as error:
                if it.ours != it.theirs and (before.has(error.name) or theirs.has(error.name)):
                    error.args = (
                        f"{error} The left side is of our rows, and the right of theirs.",
                    )
                raise
        brought = self._brought(before.slots, theirs.slots, theirs.use_each)
        slots = {
            new: before.made_of(filter(None, [theirs.slots.get(old)]))
            for new, old in brought.items()
        }
        unknown = [self.prefix + pattern for pattern in theirs.unknown]
        return replace(before.adding([], unknown), slots={**before.slots, **slots})

    def run(self, data: Data, work: Work) -> Data:
        (other,) = work.others
        brought = self._brought(data.columns, other.columns, other.names)
        ours, theirs = self._rows(evaluate(self.conditions, data, other, work), other.label, work)
        added = other.only(old for new, old in brought.items() if new not in work.spent).take(
            theirs
        )
        joined = data.without(work.spent)
        joined = joined if ours is None else joined.take(ours)
        joined = joined.adding({new: added.columns.get(old) for new, old in brought.items()})
        if self.how != "full" or ours is None:
            return joined
        rows = as_positions(np.where(ours >= 0, ours, data.height + theirs))
        keys = {data.name(name): [data[name], other[name]] for name in self._shared_keys}
        return joined.adding({name: stacked(name, it, []).take(rows) for name, it in keys.items()})

    def _rows(self, sides: Sequence[Sides], other: str, work: Work) -> tuple[Ints | None, Ints]:
        """Our row and theirs behind each row of the result, or −1. None: ours stay as they are."""
        heights = len(sides[0].ours), len(sides[0].theirs)
        closest = next((it for it in sides if it.condition.is_closest), None)
        matches = (Matches.closest if closest else Matches.of)(as_numbers(sides))
        most = max(limits.JOIN_ROWS, limits.JOIN_GROWTH * max(heights))
        if not self.allows_many and matches.unchecked:  # so many show that some row has several
            most = max(_PAIRS_IN_A_MESSAGE, heights[0])
        counts = matches.counts(heights[0], np.inf if self.how == "anti" else most)
        unmatched = np.flatnonzero(counts == 0)
        if self.how != "anti":
            self._check(sides, counts, other, most, bool(matches.unchecked))
        work.notes.append(messages.note_on_share(sides, unmatched, other))
        work.notes.extend(messages.notes_on_near_misses(sides, unmatched))
        if self.how == "anti":
            return unmatched, np.arange(0)
        ours = None
        if counts.max() == 1:
            partners = matches.partners(heights[0])
        else:
            ours = np.arange(heights[0]).repeat(np.maximum(counts, 1))
            partners = np.full(len(ours), -1)
            partners[(counts > 0)[ours]] = matches.all_partners()
        if closest:
            work.notes.append(messages.note_on_distances(closest, ours, partners))
        if self.how == "left":
            return ours, partners
        ours = np.arange(heights[0]) if ours is None else ours
        if self.how == "inner":
            return ours[partners >= 0], partners[partners >= 0]
        alone = np.flatnonzero(np.bincount(partners + 1, minlength=heights[1] + 1)[1:] == 0)
        return np.append(ours, np.full(len(alone), -1)), np.append(partners, alone)

    def _check(
        self, sides: Sequence[Sides], counts: Ranks, other: str, most: int, may_be_more: bool
    ) -> None:
        if not (total := int(counts.sum(dtype=np.int64))):
            raise messages.no_matches(sides, other)
        is_partial = may_be_more and total > most
        if not self.allows_many and counts.max() > 1 and not is_partial:
            raise messages.several_matches(sides, counts, other)
        if total > most:
            raise DataError(
                f"The join would make {f'over {most:,}' if is_partial else f'{total:,}'} rows of "
                f"{len(counts):,}. A key is probably "
                "missing from its conditions, or a range needs its other bound."
            )
