"""long() and wide(), which move values between columns and rows."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import polars as pl

from panelse.common import limits
from panelse.common.messages import Note, counted, listed, quoted
from panelse.common.records import record
from panelse.engine.batch import Dimension
from panelse.errors import DataError
from panelse.files.column import Column
from panelse.files.stacking import stacked
from panelse.files.table import names_matching, no_match
from panelse.formula.tree import Name
from panelse.panel.groups import Grouping
from panelse.steps.base import Step, Work
from panelse.steps.collapse import note_missing_keys, one_row_each
from panelse.steps.data import Data, as_positions
from panelse.steps.evaluation import Evaluator
from panelse.steps.names import refuse_clashes
from panelse.steps.outline import Outline
from panelse.steps.syntax import StepParser

_NUMBER = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?")


@record
class Long(Step):
    """Turns columns into rows. The `*` part of each name becomes `into`, a number if all are.

    Other columns repeat, and `by=a^b` shields columns from a pattern. Missing values keep their
    rows.
    """

    usage = "long(inc = 'inc*', ue = 'ue*', into=year)"
    changes_rows = True
    patterns: Mapping[str, str]
    into: str
    by: Dimension

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        patterns: dict[str, str] = {}
        for _ in parser.arguments({"into": parser.column, "by": parser.columns}, assigns=True):
            name, at = parser.new_name(patterns, cls.usage), parser.tokens.next
            if at.kind != "text":
                raise parser.tokens.fail(
                    "long() takes a pattern in quotes, and no list of columns. Give the columns a "
                    f"common start first, as in rename({name}_A = A, {name}_B = B), and then "
                    f"write long({name} = '{name}_*', into=…)."
                )
            patterns[name] = parser.text()
            if patterns[name].count("*") != 1:
                raise parser.tokens.fail("Expected a pattern with one *, such as 'inc*'.", at)
        parser.need(patterns, "a new column's name and its pattern", cls.usage)
        parser.need("into" in parser.keywords, "into=", cls.usage)
        if parser.keywords["into"] in patterns:
            raise parser.tokens.fail("This name is given twice.", parser.places["into"])
        return cls(patterns, parser.keywords["into"], parser.keywords.get("by", ()))

    def _sources(
        self, names: Collection[str], shielded: Collection[str], may_lack: bool
    ) -> tuple[dict[str, dict[str, str]], list[str]]:
        """For each new column, its old ones with their levels. Then the columns that repeat."""
        free, sources, owners = (
            [name for name in names if name not in shielded],
            {},
            dict[str, str](),
        )
        for new, pattern in self.patterns.items():
            sources[new] = {
                old: level for old, level in names_matching(pattern, free).items() if level
            }
            if not (sources[new] or may_lack):
                raise no_match(pattern, free)
            for old in sources[new]:
                if owners.setdefault(old, new) != new:
                    both = f"{quoted(self.patterns[owners[old]])} and {quoted(pattern)}"
                    raise DataError(f"{quoted(old)} matches {both}. Rename it first.")
        others = [name for name in names if name not in owners]
        refuse_clashes(others, [self.into, *self.patterns], "Choose another name.")
        return sources, others

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        sources, kept = self._sources(before.slots, before.use_each(self.by), bool(before.unknown))
        slots = {
            new: before.made_of(before.slots[it] for it in old) for new, old in sources.items()
        }
        after = before.only(kept).adding([self.into], before.unknown)
        return replace(after, slots={**after.slots, **slots})

    def run(self, data: Data, work: Work) -> Data:
        sources, kept = self._sources(data.columns, data.names(self.by), may_lack=False)
        levels = _levels([level for old in sources.values() for level in old.values()], work.notes)
        distinct = list(dict.fromkeys(levels.values()))
        rows, level = np.divmod(np.arange(data.height * len(distinct)), len(distinct))
        made: dict[str, Column | None] = {self.into: Column(pl.Series(distinct).gather(level))}
        positions = as_positions(level * data.height + rows)
        for new, old in sources.items():
            own = {levels[level]: data.columns[name] for name, level in old.items()}
            if len(own) < len(old):
                raise DataError(f"Two of {listed(map(quoted, old))} spell the same {self.into}.")
            parts = [part for it in distinct if (part := own.get(it, data.height)) is not None]
            is_used = len(parts) == len(distinct)
            made[new] = stacked(new, parts, work.notes).take(positions) if is_used else None
        return data.only(kept).take(rows).adding(made)


def _levels(texts: Sequence[str], notes: list[Note]) -> Mapping[str, str | float]:
    """Each text's value: numbers in ascending order, or else the texts in theirs."""
    if all(re.fullmatch("-[0-9]{4,8}", text) for text in texts):  # sales-2001 has no minus sign
        return {text: -int(text) for text in sorted(texts, key=int, reverse=True)}
    if all(text.startswith("-") and _NUMBER.fullmatch(text) for text in texts):
        text = (
            "All the levels are negative. If that is a hyphen, put it before the * of the pattern."
        )
        notes.append(Note(text))
    if not (words := [text for text in dict.fromkeys(texts) if not _NUMBER.fullmatch(text)]):
        kind = float if any("." in text for text in texts) else int
        return {text: kind(text) for text in sorted(texts, key=float)}
    if len(words) < len(set(texts)):
        text = f"The levels are text, because * also stands for {listed(map(quoted, words))}."
        notes.append(Note(f"{text} by= shields a column from the pattern."))
    return {text: text for text in texts}


@record
class Wide(Step):
    """Turns rows into columns `ret_1`, `ret_2`, … in the order of the levels of `from`.

    It takes several values, and leaves a row for each `by`. A repeated cell is an error.
    """

    usage = "wide(ret, from=decile, by=month)"
    changes_rows = True
    values: Sequence[str]
    source: str
    by: Dimension

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        known = {"from": parser.column, "by": parser.columns}
        values = [name for _ in parser.arguments(known) for name in parser.column_list()]
        parser.need(values, "a column", cls.usage)
        for keyword in known:
            parser.need(keyword in parser.keywords, f"{keyword}=", cls.usage)
        return cls(values, parser.keywords["from"], parser.keywords["by"])

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        before.use(self.source)
        unknown = [f"{name}_*" for name in [*before.use_each(self.values), *self.values]]
        return before.only(before.use_each(self.by)).adding([], unknown)

    def run(self, data: Data, work: Work) -> Data:
        by, source, values = data.names(self.by), data.name(self.source), data.names(self.values)
        evaluator = Evaluator(data, work)
        cells = evaluator.grouping([*by, source])
        note_missing_keys(cells, [*by, source], work)
        self._refuse_repeats(data, cells, [*by, source])
        data = data.take(np.sort(cells.first_rows))
        evaluator = Evaluator(data, work)
        groups, levels = evaluator.grouping(by), evaluator.ranks(Name(source))
        _, examples, levels = np.unique(levels, return_index=True, return_inverse=True)
        if len(examples) * len(values) > limits.WIDE_COLUMNS:
            raise DataError(
                f"{source} has {len(examples):,} levels, and wide() makes up to "
                f"{limits.WIDE_COLUMNS:,} columns. Are from= and by= swapped?"
            )
        size = len(examples) * groups.count
        if size * len(values) > limits.WIDE_CELLS and size > limits.WIDE_SPARSITY * data.height:
            raise DataError(
                f"wide() would spread {data.height:,} rows over {groups.count:,} rows × "
                f"{len(examples):,} levels of {source}, nearly all of them empty. Check that by= "
                "has no column that goes with the levels, or collapse() first."
            )
        order = np.argsort(groups.first_rows)
        table = np.full((len(examples), groups.count), -1)
        table[levels, np.argsort(order)[groups.codes]] = np.arange(data.height)
        texts = data[source].take(as_positions(examples)).texts()
        names = [f"{value}_{text}" for value in values for text in texts]
        refuse_clashes(by, names, "Rename that column first.")
        if len(set(names)) < len(names):
            raise DataError("Two of the new columns would have one name. Rename a value first.")
        made = (data[value].take(as_positions(rows)) for value in values for rows in table)
        return one_row_each(data, by, groups.first_rows[order]).adding(
            dict(zip(names, made, strict=True))
        )

    def _refuse_repeats(self, data: Data, cells: Grouping, keys: Sequence[str]) -> None:
        repeated = cells.first_rows[np.bincount(cells.codes + 1)[1:] > 1]
        if len(repeated):
            examples = "; ".join(data.describe_row(row, keys) for row in np.sort(repeated)[:3])
            raise DataError(
                f"{counted(len(repeated), 'cell')} would get several rows: {examples}. Leave one "
                "row for each first, with keep(), distinct() or collapse()."
            )
