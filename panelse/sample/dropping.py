"""Drops the rows that cannot bear on the estimates: singletons, and rows predicted perfectly."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelse.common.messages import listed, quoted
from panelse.engine.batch import Batch, Dimension, Floats, Mask
from panelse.engine.moments import Moments
from panelse.engine.rows import Rows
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

SINGLETON = "a group of an effect to itself (singletons, which --keep-singletons keeps)"
ALL_ZERO = "an outcome of zero throughout its group of an effect"
NO_VARIATION = "an outcome that never varies in its group of an effect"
SEPARATED = "an outcome of zero that the effects together predict perfectly (separation)"
SEPARATED_BY_SLOPES = "an outcome that its group's own slopes predict perfectly (separation)"

_DESCRIBE = "Run panelse describe on the file to see what its columns hold."


def prune(
    rows: Rows, effects: Sequence[Dimension], singletons: bool, bounds: Sequence[int]
) -> tuple[Rows, Counter[str]]:
    """The rows that are left, and how many went for each reason.

    `bounds` are the outcomes that an infinite effect would fit: 0 for Poisson, 0 and 1 for logit.
    """
    rows, dropped = _prune_groups(rows, effects, singletons, bounds)
    if list(bounds) == [0] and rows.size and (is_separated := find_separated(rows, effects)):
        left = rows.keep(lambda batch: ~is_separated(batch))
        dropped[SEPARATED] = rows.size - left.size
        rows, more = _prune_groups(left, effects, singletons, bounds)
        dropped += more
    return rows, dropped


def _prune_groups(
    rows: Rows, effects: Sequence[Dimension], singletons: bool, bounds: Sequence[int]
) -> tuple[Rows, Counter[str]]:
    """Drop again and again, since each loss can leave a group of another effect alone."""
    alive = {effect: np.ones(len(rows.levels[effect]), dtype=bool) for effect in effects}
    dropped: Counter[str] = Counter()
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
    if dropped:
        rows = rows.choose(lambda batch: np.flatnonzero(_surviving(batch, alive)))
    return rows, dropped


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


@dataclass(frozen=True)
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
) -> Selection:
    """Dummies are made anew after each loss, so that the base is the lowest level that is left."""
    singletons = not options.sampling.keep_singletons
    rows, dropped = first_pass.rows, Counter(first_pass.dropped)
    for cell in cells_of(formula) if not options.modelling.kind.is_linear else ():
        rows = rows.crossed(cell)
    while True:
        rows, pruned = prune(rows, formula.effects, singletons, options.modelling.kind.bounds)
        dropped += pruned
        if not rows.size:
            raise no_rows(dropped)
        if (left := _without_separated(rows, slopes_of, options)).size < rows.size:
            dropped[SEPARATED_BY_SLOPES] += rows.size - left.size
            if not (rows := left).size:
                raise no_rows(dropped)
            continue
        design, dummies = _expand(formula, first_pass, rows, dropped)
        expanded = rows.map(dummies) if design.labels else rows
        is_whole = rows.size == first_pass.rows.size and not design.labels
        moments = first_pass.moments if is_whole else expanded.fold(Moments.of)
        if not (predictors := _predictors(expanded, design, moments, options)):
            return Selection(expanded, design, dummies, moments, dict(dropped))
        names = listed(predictors.names(rows, design), limit=20, last="or")
        left = _without(rows, dummies, predictors)
        if not left.size:
            raise DataError(
                f"Separation: {names} predicts {design.outcome} perfectly in every row. Drop it."
            )
        dropped[f"{names}, which predicts {design.outcome} perfectly"] += rows.size - left.size
        rows = left


def _expand(
    formula: Formula, first_pass: FirstPass, rows: Rows, dropped: Mapping[str, int]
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
    return expand(formula, labels)


def _predictors(
    rows: Rows, design: Design, moments: Moments, options: Options
) -> PerfectPredictors | None:
    if not options.modelling.kind.bounds:
        return None
    return find_predictors(
        rows, design, binary_regressors(rows, design, moments), options.modelling
    )


def _without_separated(
    rows: Rows, slopes_of: Callable[[Rows], Sequence[Slopes]], options: Options
) -> Rows:
    """Without the rows that some effect's slopes fit perfectly."""
    for slopes in slopes_of(rows) if options.modelling.kind.bounds else ():
        if keeps := not_separated_by_slopes(rows, slopes, options.modelling.kind.bounds):
            return rows.keep(keeps)
    return rows


def _without(rows: Rows, dummies: Dummies, predictors: PerfectPredictors) -> Rows:
    return rows.keep(lambda batch: predictors.keeps(dummies(batch)))


def reasons(dropped: Mapping[str, int]) -> str:
    return listed((f"{count:,} with {reason}" for reason, count in dropped.items()), limit=6)


def no_rows(dropped: Mapping[str, int], advice: str = _DESCRIBE) -> DataError:
    return DataError(f"No rows are left: {reasons(dropped)}. {advice}")
