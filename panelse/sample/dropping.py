"""Drops the rows that carry no information: singletons, and separated rows."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from panelse.common.messages import listed, quoted
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, Mask
from panelse.engine.compact import Compact
from panelse.engine.moments import Moments
from panelse.engine.rows import Rows
from panelse.engine.thinning import with_thinning
from panelse.errors import DataError
from panelse.files.values.identifiers import texts_of
from panelse.fixed_effects.separation import find_separated, not_separated_by_slopes
from panelse.fixed_effects.slopes import Slopes
from panelse.formula.tree import Formula
from panelse.options import Options
from panelse.sample.design import Design, Dummies, all_terms, cells_of, expand, key_of
from panelse.sample.estimation_sample import binary_regressors
from panelse.sample.first_pass import FirstPass
from panelse.sample.separation import PerfectPredictors, find_predictors

# Reasons to drop a row, as the JSON output has them.
SINGLETON = "a group of an effect to itself (singletons, which --keep-singletons keeps)"
ALL_ZERO = "an outcome of zero throughout its group of an effect"
NO_VARIATION = "an outcome that never varies in its group of an effect"
SEPARATED = "an outcome of zero that the effects together predict perfectly (separation)"
SEPARATED_BY_SLOPES = "an outcome that its group's own slopes predict perfectly (separation)"

_IN_NOTES = {
    SINGLETON: "alone in their fixed-effect group (singletons; --keep-singletons keeps them)",
    ALL_ZERO: "in fixed-effect groups whose outcome is always zero",
    NO_VARIATION: "in fixed-effect groups whose outcome never varies",
    SEPARATED: "whose zero outcome the fixed effects together predict perfectly (separation)",
}
_DESCRIBE = "Run panelse describe on the file to see what its columns hold."


FindSeparated = Callable[[Rows], tuple[str, Rows] | None]
"""Gives a reason to drop more rows and the rows that would be left, or None if all can stay."""


def drop_rows(
    rows: Rows,
    effects: Sequence[Dimension],
    singletons: bool,
    bounds: Sequence[int],
    find_more: FindSeparated,
    dropped: Counter[str],
) -> Rows:
    """Drops singletons and separated rows until none is left, and counts them in `dropped`.

    `bounds` are the model's: the outcomes that only an infinite fixed effect would fit.
    """
    while True:
        rows = _drop_groups(rows, effects, singletons, bounds, dropped)
        if list(bounds) == [0] and rows.size and (is_separated := find_separated(rows, effects)):
            left = rows.keep(partial(_is_not, is_separated))
            dropped[SEPARATED] += rows.size - left.size
            rows = _drop_groups(left, effects, singletons, bounds, dropped)
        if not (rows.size and (found := find_more(rows))):
            return rows
        reason, left = found
        dropped[reason] += rows.size - left.size
        if not (rows := left).size:
            return rows


def _is_not(test: Callable[[Batch], Mask], batch: Batch) -> Mask:
    return ~test(batch)


def _drop_groups(
    rows: Rows,
    effects: Sequence[Dimension],
    singletons: bool,
    bounds: Sequence[int],
    dropped: Counter[str],
) -> Rows:
    """Drops the fixed-effect groups that have one row, or an outcome that stays at a bound.

    It repeats, because each loss can leave a singleton in another fixed effect.
    """
    alive = {effect: np.ones(len(rows.levels[effect]), dtype=bool) for effect in effects}
    size, reason = rows.size, ""
    while effects:
        tallies = _tally(rows, alive, bounds, untouched=not reason)
        if left := size - int(tallies[0][0].sum()):
            dropped[reason] += left
            size -= left
        constant = [(tally[0] > 0) & (tally.min(axis=0) == 0) for tally in tallies]
        lone = [(tally[0] == 1) & singletons for tally in tallies]
        reason, to_drop = SINGLETON, lone
        if any(map(np.any, constant)):
            reason, to_drop = ALL_ZERO if len(bounds) == 1 else NO_VARIATION, constant
        if not any(map(np.any, to_drop)):
            break
        alive = {effect: alive[effect] & ~gone for effect, gone in zip(alive, to_drop, strict=True)}
    if size < rows.size:
        rows = rows.choose(lambda batch: np.flatnonzero(_surviving(batch, alive)))
    return rows


def _surviving(batch: Batch, alive: Mapping[Dimension, Mask]) -> Mask:
    surviving: Mask = np.all([mask[batch.keys[effect]] for effect, mask in alive.items()], axis=0)
    return surviving


def _tally(
    rows: Rows, alive: Mapping[Dimension, Mask], bounds: Sequence[int], untouched: bool
) -> list[Floats]:
    """For each effect, its groups' surviving rows, and those of them that are off each bound."""
    if untouched and not bounds:
        return [rows.levels[effect].counts[None].astype(np.float64) for effect in alive]

    def indicators(batch: Batch) -> Batch:
        surviving = _surviving(batch, alive)
        off = [surviving & (batch.values[-1] != bound) for bound in bounds]
        return batch.with_values(np.array([surviving, *off], dtype=np.float64))

    counted = replace(rows if bounds else rows.keys_only(), in_loop=True)
    return counted.map(indicators).sums(*alive)


@record
class Selection:
    rows: Rows
    design: Design
    dummies: Dummies
    moments: Moments
    dropped: dict[str, int]


def select_rows(
    first_pass: FirstPass,
    formula: Formula,
    options: Options,
    slopes_of: Callable[[Rows], Sequence[Slopes]],
    event_times: Mapping[str, int],
) -> Selection:
    """Drops rows and makes the dummies.

    The dummies are made again after each loss, so that the base is the lowest level that is left.
    """
    model, singletons = options.modelling.kind, not options.sampling.keep_singletons
    rows, dropped = first_pass.rows, Counter(first_pass.dropped)
    for cell in cells_of(formula) if not model.is_linear else ():
        rows = rows.crossed(cell)
    selections: list[Selection] = []
    separated: set[str] = set()

    def find_more(rows: Rows) -> tuple[str, Rows] | None:
        """Rows that slopes or dummies separate. If there are none, the selection is final."""
        for slopes in slopes_of(rows) if model.bounds else ():
            if keeps := not_separated_by_slopes(rows, slopes, model.bounds):
                return SEPARATED_BY_SLOPES, rows.keep(keeps)
        design, dummies = _expand(formula, first_pass, rows, dropped, event_times)
        absorbed = [*formula.effects, *(effect for effect, _ in formula.slopes)]
        factors = [(written,) for written in design.labels]
        expanded = with_thinning(rows, len(design.names), absorbed, factors)
        expanded = dummies.expanded(expanded) if design.labels else expanded
        is_whole = rows.size == first_pass.rows.size and not design.labels
        moments = first_pass.moments if is_whole else _moments(expanded)
        if not (found := _predictors(expanded, design, moments, options)):
            design = replace(design, separated=frozenset(separated))
            selections.append(Selection(expanded, design, dummies, moments, dict(dropped)))
            return None
        if (factor := formula.staggered) and key_of(factor) in found.levels:
            separated.update(compress(design.labels[factor.written], found.levels[key_of(factor)]))
        names = listed(found.names(rows, design), limit=20, last="or")
        if not (left := rows.keep(lambda batch: found.keeps(dummies(batch)))).size:
            raise DataError(
                f"Separation: {names} predicts {design.outcome} perfectly in every row. Drop it."
            )
        return f"{names}, which predicts {design.outcome} perfectly", left

    drop_rows(rows, formula.effects, singletons, model.bounds, find_more, dropped)
    if not selections:
        raise no_rows(dropped)
    return selections[0]


def _moments(rows: Rows) -> Moments:
    compact = Compact.of(rows)
    return compact.moments(rows) if compact else rows.fold(Moments.of)


def _expand(
    formula: Formula,
    first_pass: FirstPass,
    rows: Rows,
    dropped: Mapping[str, int],
    event_times: Mapping[str, int],
) -> tuple[Design, Dummies]:
    labels = {}
    for factor in (f for term in all_terms(formula) for f in term if f.categorical):
        values = first_pass.labels[key_of(factor)].gather(rows.levels[key_of(factor)].origin)
        labels[factor] = texts_of(values).to_list()
        before = texts_of(
            first_pass.labels[key_of(factor)].gather(first_pass.rows.levels[key_of(factor)].origin)
        )
        if factor.reference in before and factor.reference not in labels[factor]:
            lost = {
                reason: count
                for reason, count in dropped.items()
                if reason not in first_pass.dropped
            }
            raise DataError(
                f"{factor.written}: no row of the level {quoted(factor.reference)} is left, after "
                f"dropping {reasons(lost)}. Give ref= another level."
            )
    return expand(formula, labels, event_times)


def _predictors(
    rows: Rows, design: Design, moments: Moments, options: Options
) -> PerfectPredictors | None:
    if not options.modelling.kind.bounds:
        return None
    return find_predictors(
        rows, design, binary_regressors(rows, design, moments), options.modelling
    )


def reasons(dropped: Mapping[str, int]) -> str:
    counts = (f"{n:,} {_IN_NOTES.get(reason, f'with {reason}')}" for reason, n in dropped.items())
    return listed(counts, limit=6)


def no_rows(dropped: Mapping[str, int], advice: str = _DESCRIBE) -> DataError:
    return DataError(f"No rows are left: {reasons(dropped)}. {advice}")
