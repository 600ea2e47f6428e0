"""Catches a mistyped --keep, --drop or --test from the formulas alone, before data are read."""

import re
from collections.abc import Iterable, Sequence

from panelse.common.records import record
from panelse.errors import UsageError
from panelse.formula.estimates import Estimate
from panelse.formula.restrictions import Hypothesis, not_a_term
from panelse.formula.terms import ATT, INTERCEPT, TermName, find_term
from panelse.formula.tree import Formula, Term
from panelse.options import Modelling
from panelse.report.tables.view import View, no_match


@record
class KnownTerms:
    """The names of a formula's terms that are known before the data are read.

    The dummies of a C() and the cuts of an ordered model are not among them.
    """

    names: Sequence[TermName]
    has_levels: bool
    is_open: bool = False  # it has a columns(), so that any name may be among them

    @staticmethod
    def of_terms(terms: Sequence[Term]) -> "KnownTerms":
        has_levels = any(factor.categorical for term in terms for factor in term)
        is_open = any(factor.is_pattern for term in terms for factor in term)
        return KnownTerms(list(map(TermName.of_term, terms)), has_levels, is_open)

    @staticmethod
    def of_model(
        formula: Formula, modelling: Modelling, estimates: Sequence[Estimate] = ()
    ) -> "KnownTerms":
        terms = list(formula.right_side)
        if modelling.margins:  # a product's factors have a margin each
            terms += [(factor,) for term in terms for factor in term]
        written = KnownTerms.of_terms(terms)
        names = list(written.names)
        if formula.intercept:
            names.append(INTERCEPT)
        names += map(TermName, modelling.kind.extra_terms)
        names += [*([ATT] if formula.staggered else []), *(it.name for it in estimates)]
        has_levels = written.has_levels or modelling.kind.has_cuts
        return KnownTerms(list(dict.fromkeys(names)), has_levels, written.is_open)

    def may_show(self, pattern: str, view: View) -> bool:
        return self._may_be_level(pattern) or bool(view.matching(pattern, self.names))

    def lacks(self, hypothesis: Hypothesis | Estimate) -> list[str]:
        """The names in a hypothesis that cannot be terms of this formula."""
        return [name for name in hypothesis.unknown(self.names) if not self._may_be_level(name)]

    def _may_be_level(self, name: str) -> bool:
        """Whether a name or pattern may refer to a dummy such as C(ind)[3], or to a cut."""
        return self.is_open or (self.has_levels and bool(re.search(r"(?i)[\[*]|cut", name)))


def check_patterns(formulas: Sequence[KnownTerms], view: View) -> None:
    for flag, pattern in view.patterns():
        if not any(formula.may_show(pattern, view) for formula in formulas):
            raise no_match(flag, pattern, all_names(formulas))


def check_hypotheses(
    formulas: Sequence[KnownTerms], hypotheses: Iterable[Hypothesis | Estimate]
) -> None:
    """Refuses a --test or an --estimate unless at least one formula has all of its terms."""
    for hypothesis in hypotheses:
        nearest = min(formulas, key=lambda formula: len(formula.lacks(hypothesis)))
        if lacking := nearest.lacks(hypothesis):
            raise not_a_term(lacking[0], nearest.names, flag_of(hypothesis))
        if isinstance(hypothesis, Estimate):
            _refuse_two_senses(hypothesis, formulas)


def _refuse_two_senses(estimate: Estimate, formulas: Sequence[KnownTerms]) -> None:
    for call in (call for formula in formulas for call in estimate.functions(formula.names)):
        if any(find_term(call, formula.names) for formula in formulas):
            raise UsageError(
                f"In --estimate {estimate.name}, {call} is a term of one model, and would be a "
                f"function of a coefficient in another. For the term, write `{call}`. For the "
                "function, fit that model by itself."
            )


def flag_of(hypothesis: Hypothesis | Estimate) -> str:
    return "--test" if isinstance(hypothesis, Hypothesis) else "--estimate"


def all_names(formulas: Sequence[KnownTerms]) -> list[str]:
    return list(dict.fromkeys(name for formula in formulas for name in formula.names))
