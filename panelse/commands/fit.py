"""`fit`: each formula, in each group of --by, under each method."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from panelse.commands.check_terms import KnownTerms, check_hypotheses, check_patterns
from panelse.commands.session import needs_of, open_sampler
from panelse.commands.unused_options import unused_by_methods, unused_in_sample, unused_in_table
from panelse.common.messages import Note
from panelse.errors import UsageError, within
from panelse.formula.parser import parse_formula
from panelse.formula.restrictions import Hypothesis, not_a_term, parse_hypothesis
from panelse.formula.tree import Formula
from panelse.methods.base import Method
from panelse.methods.catalogue import Request, choose_methods, parse_methods
from panelse.methods.context import Context
from panelse.options import Display, Options
from panelse.regression.difference import check_difference, estimate_difference
from panelse.regression.results import DIFFERENCE, ModelResult
from panelse.regression.run import enforce_strict, estimate_all
from panelse.report.atomic_write import AtomicWriter
from panelse.report.fit_report import Fitted, in_columns
from panelse.report.tables.annotations import headings
from panelse.report.tables.view import View
from panelse.sample.complete_cases import CompleteCases
from panelse.sample.parsed_options import ParsedOptions
from panelse.sample.sampler import Sampler
from panelse.saved.destination import Destination


class Estimates(NamedTuple):
    models: list[ModelResult]
    notes: list[Note]  # that are about no one model


@dataclass(frozen=True)
class Regressions:
    """Formulas and their options, parsed and checked before any file is touched."""

    setup: ParsedOptions
    formulas: Sequence[Formula]
    requests: Sequence[Request]
    hypotheses: Sequence[Hypothesis]

    @staticmethod
    def of(texts: Sequence[str], options: Options) -> "Regressions":
        setup = ParsedOptions.of(options)
        if not (formulas := [parse_formula(text, setup.names) for text in texts]):
            raise UsageError('Give a formula, such as "y ~ x".')
        if options.modelling.first_stage and not any(formula.endogenous for formula in formulas):
            raise UsageError("--first-stage needs instruments, as in y ~ x | endogenous ~ z.")
        if options.splitting.difference:
            check_difference(options.modelling)
        hypotheses = [parse_hypothesis(text) for text in options.inference.test]
        return Regressions(setup, formulas, parse_methods(options), hypotheses)

    @property
    def known_terms(self) -> list[KnownTerms]:
        return [KnownTerms.of_model(it, self.setup.options.modelling) for it in self.formulas]

    @property
    def may_add_columns(self) -> bool:
        """Whether a formula may make several: for groups, first stages or Fama–MacBeth."""
        options = self.setup.options
        several = [it for it in self.requests if it.name.startswith(("fm", "z2", "all"))]
        is_mixed = bool(several) and (len(self.requests) > 1 or several[0].name == "all")
        return bool(self.setup.by) or options.modelling.first_stage or is_mixed

    def plan(self, sampler: Sampler, to: Destination | None = None) -> Callable[[], Estimates]:
        """Tells the sampler what is needed, and returns the work that is left to do."""
        methods, notes = choose_methods(self.requests, sampler.panel, self.setup.options.inference)
        notes += unused_in_sample(sampler, self.formulas)
        notes += unused_by_methods(self.setup.options, methods)
        all_cases = sampler.plan(self.formulas, replace(needs_of(methods), saving=to is not None))

        def run() -> Estimates:
            models = []
            for number, formula in enumerate(self.formulas, start=1):
                found, saving = self._estimate(formula, all_cases, sampler, methods, to)
                models += [replace(model, number=number) for model in found]
                notes.extend(saving)
            return Estimates(models, notes)

        return run

    def _estimate(
        self,
        formula: Formula,
        all_cases: Iterator[CompleteCases],
        sampler: Sampler,
        methods: Sequence[Method],
        to: Destination | None,
    ) -> Estimates:
        """One formula in each group of --by, with any first stages, and then their difference."""
        setup, options = sampler.setup, sampler.setup.options
        if setup.by:
            cases = next(all_cases)
            samples = cases.subsamples(setup.by)
        else:  # the sample may be a copy of the usable rows, so those are let go before the fit
            samples = iter([next(all_cases).sample()])
        models, fits = [], []
        for sample in samples:
            with within(sample.group):
                context = Context.fitting(sample, options.modelling, options.inference)
                found = estimate_all(formula, context, setup, methods, self.hypotheses)
            models += found
            if to or options.splitting.difference:  # or else one group's rows at a time are enough
                fits.append((context, found[0]))
        if options.splitting.difference:
            contexts, own = zip(*fits, strict=True)
            with within(DIFFERENCE):
                whole = cases.first_pass.rows
                models.append(estimate_difference(whole, contexts, own, methods, self.hypotheses))
        if not to:
            return Estimates(models, [])
        from panelse.saved.predictions import save_fits

        return Estimates(models, save_fits(to, sampler, fits))


def fit_formulas(
    data: object, texts: Sequence[str], to: Destination | None, options: Options
) -> Fitted:
    regressions = Regressions.of(texts, options)
    if to and len(texts) > 1:
        raise UsageError("--save takes one formula.")
    check_hypotheses(regressions.known_terms, regressions.hypotheses)
    check_patterns(regressions.known_terms, View.of(options.display, [regressions.setup]))
    with AtomicWriter():
        with open_sampler(data, regressions.setup) as sampler:
            models, notes = regressions.plan(sampler, to)()
        check_tests(regressions.hypotheses, models)
        return tabulate(models, options.display, notes)


def check_tests(hypotheses: Sequence[Hypothesis], models: Sequence[ModelResult]) -> None:
    """What the formulas could not show: a term was dropped, or the data lack its level."""
    for hypothesis in hypotheses:
        if not any(hypothesis.text in model.tests for model in models):
            terms = models[-1].terms
            raise not_a_term(hypothesis.unknown(terms)[0], terms)


def tabulate(models: Sequence[ModelResult], display: Display, notes: Sequence[Note]) -> Fitted:
    view = View.of(display, [model.setup for model in models])
    models = [model.noting_concentration(view.as_kept(model.terms)) for model in models]
    fitted = Fitted(models, view, [*notes, *unused_in_table(models, view)])
    for model in models:
        if model.options.execution.strict:
            enforce_strict(model.notes, view.as_kept([*model.terms, *model.variables]))
    return fitted


def side_by_side(results: Sequence[Fitted], display: Display) -> Fitted:
    """Earlier results as one table. Their labels carry over, and so do their headings."""
    models: list[ModelResult] = []
    for result in results:
        before = models[-1].number if models else 0
        models += [replace(model, number=before + model.number) for model in result.models]
    if display.show == "ci" and len({result.view.level for result in results}) > 1:
        raise UsageError("These results have intervals at different levels. Fit them at one level.")
    labels = {
        name: text for it in reversed(results) for name, text in it.view.display.label.items()
    }
    display = replace(display, label={**labels, **display.label})
    if not display.heading and any(result.view.display.heading for result in results):
        carried = [
            text for it in results for text in headings(in_columns(it.models, display), it.view)
        ]
        display = replace(display, heading=tuple(carried))
    notes = [note for result in results for note in result.general_notes]
    return Fitted(models, View.of(display, [model.setup for model in models]), notes)
