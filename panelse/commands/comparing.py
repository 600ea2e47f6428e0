"""`summary --difference`: the last group less the first, or the margins of a two-way grid."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from panelse.common.messages import Note, listed
from panelse.common.records import record
from panelse.engine.rows import Rows
from panelse.formula.terms import TermName
from panelse.methods.base import Method
from panelse.options import Options
from panelse.postestimation.descriptive import Description
from panelse.postestimation.mean_differences import (
    Contrast,
    estimate_contrasts,
    have_equal_weights,
    rank_sum_p_value,
    standardised_difference,
)
from panelse.regression.results import DIFFERENCE
from panelse.report.tables.summaries import Difference, Summary
from panelse.sample.estimation_sample import GroupName, Sample


def last_minus_first(groups: Sequence[str]) -> dict[str, Contrast]:
    return {DIFFERENCE: {groups[0]: -1.0, groups[-1]: 1.0}}


def grid_margins(levels: Mapping[str, Sequence[str]]) -> dict[str, Contrast]:
    """Last minus first along each row and each column, and in the corner along both."""
    sides = [
        {level: {level: 1.0} for level in own} | last_minus_first(own) for own in levels.values()
    ]

    def cell(*own: str) -> GroupName:
        return GroupName.of(zip(levels, own, strict=True))

    return {
        cell(row, column): {
            cell(a, b): sides[0][row][a] * sides[1][column][b]
            for a, b in product(sides[0][row], sides[1][column])
        }
        for row, column in product(*sides)
        if DIFFERENCE in (row, column)
    }


@record
class Comparison:
    """What every variable's differences share."""

    summary: Summary  # which holds the groups' descriptions, and gets the differences
    contrasts: Mapping[str, Contrast]
    method: Method
    options: Options

    def add(
        self, name: TermName, groups: Mapping[str, Rows], whole: Rows, like: Sample
    ) -> list[Note]:
        """Adds one variable's differences, and returns the notes on them."""
        summary = self.summary
        known = {key: it for key, it in self.contrasts.items() if it.keys() <= groups.keys()}
        notes = self._lacking(name, list(groups)) if len(known) < len(self.contrasts) else []
        if not known:
            return notes
        if summary.levels:  # Fama–MacBeth has its own means of the cells
            wanted = known | {group: {group: 1.0} for group in groups}
        else:
            wanted, groups = known, {group: groups[group] for group in known[DIFFERENCE]}
        column, advice = estimate_contrasts(
            whole, like, groups, wanted, self.method, self.options.inference
        )
        if column and column.groups:
            for group, mean in list(zip(wanted, column.estimate, strict=True))[len(known) :]:
                summary.descriptions[group][name]["mean"] = float(mean)
        for position, (key, contrast) in enumerate(known.items()):
            found = self._described(name, contrast, groups, notes)
            if column and column.groups:
                found["mean"] = float(column.estimate[position])
            summary.differences.setdefault(key, {})[name] = Difference(found, column, position)
        return [*notes, *advice]

    def _described(
        self, name: TermName, contrast: Contrast, groups: Mapping[str, Rows], notes: list[Note]
    ) -> Description:
        parts = [self.summary.descriptions[group][name] for group in contrast]
        mean = sum(weight * it["mean"] for weight, it in zip(contrast.values(), parts, strict=True))
        found = {"n": sum(it["n"] for it in parts), "mean": mean}
        if len(parts) > 2:
            return found
        found["std_diff"] = standardised_difference(mean, parts[0]["sd"], parts[1]["sd"])
        if "rank_p" in self.options.display.stats:
            both = [groups[group] for group in contrast]
            if have_equal_weights(both):
                found["rank_p"] = rank_sum_p_value(*both)
            else:
                found["rank_p"] = np.nan
                text = "rank_p is left empty: the rank-sum test takes no weights. Use std_diff."
                notes.append(Note(text))
        return found

    def _lacking(self, name: TermName, groups: Sequence[str]) -> list[Note]:
        if len(groups) == 1:
            return [Note(f"No difference for {name}: it has values only in {groups[0]}.")]
        needed = dict.fromkeys(group for it in self.contrasts.values() for group in it)
        empty = listed((f"({it})" if ", " in it else it for it in needed if it not in groups), 4)
        return [Note(f"{name} has no values in {empty}, so differences from there are left out.")]
