"""--difference: the second group's coefficients less the first's.

Their errors come from one model of both groups, so that clusters which span the two count.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from panelse.common.messages import Note, listed
from panelse.engine.batch import Floats
from panelse.engine.rows import Rows
from panelse.errors import DataError, UsageError
from panelse.formula.restrictions import Hypothesis
from panelse.formula.terms import INTERCEPT, TermName
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.methods.result import MethodResult
from panelse.models.derived import Derived, Linearised, times
from panelse.models.refit import without_dropped
from panelse.options import Modelling
from panelse.postestimation.stacking import crossed_name, stack
from panelse.regression.gathering import estimate
from panelse.regression.results import DIFFERENCE, ModelResult


def check_difference(modelling: Modelling) -> None:
    """Refuse where one model of both groups would not reproduce the two."""
    shared = modelling.kind.shared_by_groups
    if modelling.model == "gmm" and modelling.gmm_weights == "cluster":
        shared = "a weight matrix under --gmm-weights cluster"
    if shared:
        raise UsageError(
            f"--difference cannot compare {modelling.model} models: in one model, the groups would "
            f"share {shared}. Write the interactions yourself, as in y ~ x * big."
        )
    if modelling.margins:
        raise UsageError("--difference compares coefficients, not --margins. Drop one of them.")


def estimate_difference(
    whole: Rows,
    fits: Sequence[tuple[Context, ModelResult]],
    methods: Sequence[Method],
    hypotheses: Sequence[Hypothesis],
) -> ModelResult:
    """Estimates the difference from a stacked model.

    It is the last of the `fits` less the first. They chose their rows from `whole`.
    """
    has_others, fits = len(fits) > 2, [fits[0], fits[-1]]
    contexts, models = [context for context, _ in fits], [model for _, model in fits]
    first = models[0]
    designs = [without_dropped(it.sample.design, it.fit) for it in contexts]
    sample, crossed = stack(whole, designs, [it.sample for it in contexts], first.setup.by)
    context = Context.fitting(sample, contexts[0].modelling, contexts[0].inference)

    unlike = _unlike(contexts)
    unlike |= {term for term, name in crossed.items() if name in context.fit.problem.confounded}
    derived = _difference(contexts, context, crossed, unlike)
    terms, context = derived.terms, replace(context, reported=derived, sides=contexts)
    stacked = estimate(context, first.formula, first.setup, methods, hypotheses)
    notes = [*stacked.notes, *_left_out(models, terms)]
    notes += _averaged_otherwise(models, terms, stacked.columns)
    renamed = {str(name): term for term, name in crossed.items() if term in terms}
    return replace(
        stacked,
        variables=first.variables,
        bases=first.bases,
        effects={name: count + models[1].effects[name] for name, count in first.effects.items()},
        statistics={},
        first_stage_f={},
        notes=tuple(notes),
        outcome_mean=None,
        rmse=None,
        vif=None,
        group=DIFFERENCE,
        compared=(first.group or "", models[1].group or "") if has_others else None,
        concentrated=[
            replace(it, term=renamed[it.term]) for it in stacked.concentrated if it.term in renamed
        ],
    )


def _difference(
    sides: Sequence[Context],
    stacked: Context,
    crossed: Mapping[TermName, TermName],
    unlike: set[TermName],
) -> Derived:
    """g₂(b₂) − g₁(b₁), as a map of the stacked coefficients, for what both groups report."""
    maps = [_own_coefficients(side, stacked, second) for second, side in enumerate(sides)]

    def is_comparable(side: Context, own: Floats, term: TermName) -> bool:
        used = side.derived.matrix()[side.derived.terms.index(term)] != 0
        is_plain = term in side.fit.terms
        depends_on = {it for it, is_used in zip(side.fit.terms, used, strict=True) if is_used}
        is_known = term in crossed if is_plain else not np.isnan(own[used]).any()
        return is_known and not depends_on & unlike

    first, second = (side.derived for side in sides)
    terms = tuple(
        term
        for term in first.terms
        if term in second.terms and all(map(is_comparable, sides, maps, [term, term]))
    )
    if not terms:
        raise DataError("No term means the same in both groups. Give each C() a shared ref=.")
    rows = [[side.derived.terms.index(term) for term in terms] for side in sides]
    maps = list(map(np.nan_to_num, maps))

    def at(coefficients: Floats) -> Linearised:
        each = (
            side.derived.at(times(own, coefficients)) for side, own in zip(sides, maps, strict=True)
        )
        (a, slope_a), (b, slope_b) = each
        jacobian = slope_b[rows[1]] @ maps[1] - slope_a[rows[0]] @ maps[0]
        # A plain coefficient's difference is that of x·D, which loses no digits to subtraction.
        is_plain = [term in sides[0].fit.terms for term in terms]
        return np.where(is_plain, times(jacobian, coefficients), b[rows[1]] - a[rows[0]]), jacobian

    return Derived(
        terms,
        *at(stacked.fit.coefficients),
        variables=terms,
        slopes=sum(term in first.terms[: first.slopes] for term in terms),
        nonlinear=(first.nonlinear | second.nonlinear) & set(terms),
        elsewhere=at if first.elsewhere else None,
    )


def _own_coefficients(side: Context, stacked: Context, is_second: int) -> Floats:
    """A group's coefficients as sums of the stacked ones: b for x, and b + d for x and x·D."""
    positions = {str(term): position for position, term in enumerate(stacked.fit.terms)}
    rows = np.zeros((len(side.fit.terms), len(positions)))
    for row, term in zip(rows, side.fit.terms, strict=True):
        own = crossed_name(term, side.sample.group or "") if is_second else term
        if own in positions:
            row[[positions[name] for name in {term, own} if name in positions]] = 1.0
        else:
            row[:] = np.nan
    return rows


def _unlike(contexts: Sequence[Context]) -> set[TermName]:
    """The terms that stand for one thing in the first group, and for another in the second."""
    first, second = (context.sample.design for context in contexts)
    confounded = [context.fit.problem.confounded for context in contexts]
    dropped = [names - set(it.fit.terms) for names, it in zip(confounded, contexts, strict=True)]
    unlike = set() if dropped[0] == dropped[1] else set(confounded[0] | confounded[1])
    for factor, base in first.bases.items():
        if first.labels[factor][base] == second.labels[factor][second.bases[factor]]:
            continue
        # Another base level moves the factor's dummies, and the terms that they are added to.
        for design in (first, second):
            factors = {term: frozenset(dict(design.parts[term])) for term in design.names}
            factors[INTERCEPT] = frozenset()
            moved = {rest - {factor} for rest in factors.values() if factor in rest}
            unlike |= {term for term, own in factors.items() if factor in own or own in moved}
    return unlike


def _left_out(models: Sequence[ModelResult], compared: Sequence[str]) -> list[Note]:
    terms = dict.fromkeys(term for model in models for term in model.terms)
    if not (lost := tuple(term for term in terms if term not in compared)):
        return []
    text = (
        f"No difference for {listed(lost)}: one group lacks it, or measures it from another base. "
        "Give its C() a ref= that both groups have, or hide it with --drop."
    )
    return [Note(text, loss=True, terms=lost)]


def _averaged_otherwise(
    models: Sequence[ModelResult], terms: Sequence[str], columns: Mapping[str, MethodResult]
) -> list[Note]:
    """Notes if Fama–MacBeth's difference averages fewer periods than the two columns do."""
    for asked, column in columns.items():
        if column.groups and all(asked in model.columns for model in models):
            first, second = (
                model.columns[asked].estimate[[model.terms.index(term) for term in terms]]
                for model in models
            )
            if not np.allclose(column.estimate, second - first, 1e-6, 0, equal_nan=True):
                text = (
                    f"Fama–MacBeth's difference averages the {column.groups.dimension} groups that "
                    "estimate both sides, and so is not the difference of the two columns. "
                    "To make it so, keep only those groups with --where."
                )
                return [Note(text)]
    return []
