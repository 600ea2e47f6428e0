"""The conditions of a join: how they are written, and what they come to on the two sides."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from panelse.common.messages import Note
from panelse.common.records import record
from panelse.errors import DataError
from panelse.files.column import Column
from panelse.files.stacking import note_on_32_bits
from panelse.files.values.meeting import Pair, meet
from panelse.formula.tokens import Token
from panelse.formula.tree import Call, Name
from panelse.panel.groups import DistinctValues, Grouping
from panelse.steps.base import Work
from panelse.steps.data import Data
from panelse.steps.evaluation import Evaluator
from panelse.steps.join_search import MOST_RANK, Conditions, Inequality, Ranks
from panelse.steps.syntax import Expression, StepParser

_SIGNS = ("==", ">=", ">", "<=", "<")


@record
class Condition:
    ours: Expression
    sign: str
    theirs: Expression
    is_open: bool = False  # where their value is missing, it holds
    is_closest: bool = False

    @property
    def shared_name(self) -> str | None:
        """Of a key that both sides call the same."""
        match self.ours.node, self.sign, self.theirs.node:
            case Name(ours), "==", Name(theirs) if ours.casefold() == theirs.casefold():
                return ours
        return None


def parse_condition(parser: StepParser) -> list[Condition]:
    tokens, start = parser.tokens, parser.tokens.next
    if not tokens.sees_call("closest", "between"):
        return [_comparison(parser, start)]
    function = tokens.take().text
    tokens.expect("(")
    if function == "closest":
        found = [replace(_comparison(parser, tokens.next), is_closest=True)]
        if found[0].sign == "==":
            raise tokens.fail("closest() takes an inequality, as in closest(date >= start).", start)
    else:
        value, found = parser.side(), []
        for sign in (">=", "<="):
            tokens.expect(",", "Expected another argument here, as in between(date, start, end).")
            found.append(Condition(value, sign, parser.side(), is_open=True))
    tokens.expect(")")
    return found


def _comparison(parser: StepParser, start: Token) -> Condition:
    tokens, ours = parser.tokens, parser.side()
    if sign := tokens.accept(*_SIGNS):
        found = Condition(ours, sign, parser.side())
    elif isinstance(ours.node, Name | Call) and not tokens.sees("!="):
        found = Condition(ours, "==", ours)
    else:
        raise tokens.fail(
            "Expected a key, or a comparison by ==, <, <=, > or >=. Separate keys with commas.",
            start,
        )
    if tokens.sees("&", "&&", "|", "||"):
        raise tokens.fail("Separate the conditions of a join with commas. All must hold.")
    return found


class Sides(NamedTuple):
    """A condition's values in each side's rows."""

    condition: Condition
    written: tuple[Column, Column]  # for messages
    ours: pl.Series  # of one type with `theirs`
    theirs: pl.Series


def evaluate(conditions: Sequence[Condition], ours: Data, theirs: Data, work: Work) -> list[Sides]:
    def column(data: Data, side: Expression, known: dict[str, Column]) -> Column:
        if side.text not in known:
            known[side.text] = Evaluator(data, work).column(side.node)
        return known[side.text]

    found, our_columns, their_columns = [], dict[str, Column](), dict[str, Column]()
    for it in conditions:
        written = column(ours, it.ours, our_columns), column(theirs, it.theirs, their_columns)
        named = (it.ours.text, written[0]), (it.theirs.text, written[1])
        found.append(Sides(it, written, *_met(named, it.sign, work.notes)))
        if it.is_closest and found[-1].ours.dtype == pl.String:
            raise DataError(f"closest() needs numbers or dates, and {it.ours.text} holds text.")
    return found


def _met(named: Sequence[tuple[str, Column]], sign: str, notes: list[Note]) -> list[pl.Series]:
    """The two sides in one type, by the table of meetings."""
    are_texts = sign == "==" and all(it.is_text and not it.kind.is_dated for _, it in named)
    # Only here do outer spaces count.
    values = [column.values if are_texts else column.stored for _, column in named]
    one, other = (it.side(name, own) for (name, it), own in zip(named, values, strict=True))
    notes += [note for name, column in named for note in note_on_32_bits(name, column)]
    converters = meet(Pair(one, sign, other, notes, are_keys=True))
    each = zip(values, converters, strict=True)
    return [own.to_frame("own").select(convert(pl.col("own"))).to_series() for own, convert in each]


def as_numbers(sides: Sequence[Sides]) -> Conditions:
    """Equal keys as codes of groups, and inequalities as ranks. That of closest() comes first."""
    keys = [it for it in sides if it.condition.sign == "=="]
    our_keys = [it.ours for it in keys], len(sides[0].ours)
    their_keys = [it.theirs for it in keys], len(sides[0].theirs)
    if our_keys[1] < their_keys[1]:  # only the smaller side's keys need sorting
        groups = Grouping.of(*our_keys)
        ours, theirs = groups.codes, groups.find(*their_keys)
    else:
        groups = Grouping.of(*their_keys)
        ours, theirs = groups.find(*our_keys), groups.codes
    others = [it for it in sides if it.condition.sign != "=="]
    others.sort(key=lambda it: not it.condition.is_closest)
    for it in others:
        ours[it.ours.is_null().to_numpy()] = -1
        if not it.condition.is_open:
            theirs[it.theirs.is_null().to_numpy()] = -1
    return Conditions(ours, theirs, groups.count, list(map(_inequality, others)))


def _inequality(sides: Sides) -> Inequality:
    ours, theirs = _ranks(sides.ours, sides.theirs)
    if sides.condition.sign.startswith("<"):
        for ranks in (ours, theirs):
            np.subtract(MOST_RANK - 1, ranks, out=ranks)
    if not sides.condition.sign.endswith("="):
        ours -= 1
    theirs[sides.theirs.is_null().to_numpy()] = 0
    return Inequality(ours, theirs)


def _ranks(ours: pl.Series, theirs: pl.Series) -> list[Ranks]:
    """Whole numbers from 1 that compare as the values do. A missing value gets any."""
    sides = [ours.to_physical(), theirs.to_physical()]
    both = pl.concat(it.alias("both") for it in sides)
    if both.dtype.is_integer() and both.count():
        low, high = both.to_frame().select(low=pl.min("both"), high=pl.max("both")).row(0)
        if high - low < MOST_RANK - 3 and abs(low) < 2**62:
            shifted = (pl.first().cast(pl.Int64) - (low - 1)).cast(pl.Int32).fill_null(1)
            queries = (it.to_frame().lazy().select(shifted) for it in sides)
            return [
                it.collect(engine="streaming").to_series().to_numpy(writable=True) for it in queries
            ]
    values = DistinctValues(both.unique().drop_nulls().sort())
    return [(values.codes(it).clip(0) + 1).astype(np.int32) for it in sides]
