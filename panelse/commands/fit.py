"""`fit`: each formula, in each group of --by, under each method."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from panelse.commands.check_terms import KnownTerms, check_hypotheses, check_patterns, flag_of
from panelse.commands.session import WorkPlan, needs_of, open_sampler
from panelse.commands.unused_options import unused_by_methods, unused_in_sample, unused_in_table
from panelse.common.messages import Note
from panelse.common.records import record
from panelse.errors import UsageError
from panelse.formula.estimates import Estimate
from panelse.formula.parser import parse_formula
from panelse.formula.restrictions import Hypothesis, not_a_term, parse_hypothesis
from panelse.formula.stepwise import written_out
from panelse.formula.tree import Formula
from panelse.methods.catalogue import METHODS, Request, choose_methods, parse_methods
from panelse.methods.fama_macbeth import FamaMacBeth
from panelse.options import Display, Options
from panelse.regression.difference import check_difference
from panelse.regression.gathering import enforce_strict
from panelse.regression.results import ModelResult
from panelse.regression.run import run_regression
from panelse.report.atomic_write import AtomicWriter
from panelse.report.contents import Contents
from panelse.report.fit_report import fit_contents, in_columns
from panelse.report.tables.annotations import headings
from panelse.report.tables.view import View
from panelse.sample.parsed_options import ParsedOptions
from panelse.sample.sampler import Sampler
from panelse.saved.destination import Destination


class Estimates(NamedTuple):
    models: list[ModelResult]
    notes: list[Note]  # that are about no one model


@record
class Regressions:
    """Formulas and their options, parsed and checked before any file is touched."""

    setup: ParsedOptions
    formulas: Sequence[Formula]
    requests: Sequence[Request]
    hypotheses: Sequence[Hypothesis]
    estimates: Sequence[Estimate]

    @staticmethod
    def of(texts: Sequence[str], options: Options) -> "Regressions":
        setup = ParsedOptions.of(options)
        options.display.check_for_models()
        formulas = [parse_formula(it, setup.names) for text in texts for it in written_out(text)]
        if not formulas:
            raise UsageError('Give a formula, such as "y ~ x".')
        if options.modelling.first_stage and not any(formula.endogenous for formula in formulas):
            raise UsageError("--first-stage needs instruments, as in y ~ x | endogenous ~ z.")
        if options.splitting.difference:
            check_difference(options.modelling)
        estimates = list(map(Estimate.parse, options.inference.estimate))
        return Regressions(setup, formulas, parse_methods(options), _hypotheses(setup), estimates)

    @property
    def known_terms(self) -> list[KnownTerms]:
        modelling = self.setup.options.modelling
        return [KnownTerms.of_model(it, modelling, self.estimates) for it in self.formulas]

    @property
    def may_add_columns(self) -> bool:
        """Whether one formula may fill several columns: with --by, first stages or Fama–MacBeth."""
        options = self.setup.options
        names = [request.name for request in self.requests]
        by_group = any(issubclass(METHODS[name], FamaMacBeth) for name in names if name in METHODS)
        is_mixed = "all" in names or (by_group and len(names) > 1)
        return bool(self.setup.by) or options.modelling.first_stage or is_mixed

    def plan(self, sampler: Sampler, saving: bool = False) -> WorkPlan:
        """Chooses the methods, and tells the sampler which columns to read."""
        methods, notes = choose_methods(self.requests, sampler.panel, self.setup.options.inference)
        notes += unused_in_sample(sampler, self.formulas)
        notes += unused_by_methods(self.setup.options, methods)
        samples = sampler.plan(self.formulas, replace(needs_of(methods), saving=saving))
        return WorkPlan(sampler, samples, methods, notes)

    def run(self, work: WorkPlan, to: Destination | None = None) -> Estimates:
        sampler, models, notes = work.sampler, [], list(work.notes)
        loaded, hypotheses = sampler.load(work.samples), _hypotheses(sampler.setup)
        for number, plan in enumerate(work.samples.plans, start=1):
            results, fits = run_regression(sampler, loaded, plan, work.methods, hypotheses)
            models += [replace(result, number=number) for result in results]
            if to:
                from panelse.saved.predictions import save_fits

                notes += save_fits(to, sampler, fits)
            del fits  # they hold rows, which the next formula does not need
        return Estimates(models, notes)


def _hypotheses(setup: ParsedOptions) -> list[Hypothesis]:
    return [parse_hypothesis(text, setup.names.sets) for text in setup.options.inference.test]


def fit_formulas(
    data: object, texts: Sequence[str], to: Destination | None, options: Options
) -> Contents:
    regressions = Regressions.of(texts, options)
    if to and len(regressions.formulas) > 1:
        raise UsageError("--save takes one formula.")
    asked: list[Hypothesis | Estimate] = [*regressions.hypotheses, *regressions.estimates]
    check_hypotheses(regressions.known_terms, asked)
    check_patterns(regressions.known_terms, View.of(options.display, [regressions.setup]))
    with AtomicWriter():
        with open_sampler(data, regressions.setup) as sampler:
            models, notes = regressions.run(regressions.plan(sampler, saving=to is not None), to)
        check_tests(asked, models)
        return tabulate(models, options.display, notes)


def check_tests(asked: Sequence[Hypothesis | Estimate], models: Sequence[ModelResult]) -> None:
    """Refuses a request whose term was dropped from the fit, or is a level that the data lack."""
    terms = models[-1].terms
    served = {name for model in models for name in (*model.tests, *model.terms)}
    for it in asked:
        if (it.text if isinstance(it, Hypothesis) else it.name) not in served:
            raise not_a_term(it.unknown(terms)[0], terms, flag_of(it))
    term = models[-1].options.modelling.binscatter
    if term and not any(model.binscatter for model in models):
        raise not_a_term(term, terms, "--binscatter")


def tabulate(models: Sequence[ModelResult], display: Display, notes: Sequence[Note]) -> Contents:
    view = View.of(display, [model.setup for model in models])
    models = [model.noting_weaknesses(view.as_kept(model.terms)) for model in models]
    fitted = fit_contents(models, view, [*notes, *unused_in_table(models, view)])
    for model in models:
        if model.options.execution.strict:
            enforce_strict(model.notes, view.as_kept([*model.terms, *model.variables]))
    return fitted


def numbered_on(runs: Iterable[Sequence[ModelResult]]) -> list[ModelResult]:
    """The models of several runs, with each run's numbers following those before."""
    models: list[ModelResult] = []
    for run in runs:
        before = models[-1].number if models else 0
        models += [replace(model, number=before + model.number) for model in run]
    return models


def side_by_side(results: Sequence[Contents], display: Display) -> Contents:
    """Earlier results as one table. Their labels carry over, and so do their headings."""
    display.check_for_models()
    models = numbered_on(result.models for result in results)
    views = [result.view for result in results if result.view]
    if display.show == "ci" and len({view.level for view in views}) > 1:
        raise UsageError("These results have intervals at different levels. Fit them at one level.")
    labels = {name: text for view in reversed(views) for name, text in view.display.label.items()}
    display = replace(display, label={**labels, **display.label})
    if not display.heading and any(view.display.heading for view in views):
        carried = [
            text
            for result, view in zip(results, views, strict=True)
            for text in headings(in_columns(result.models, display), view)
        ]
        display = replace(display, heading=tuple(carried))
    notes = [note for result in results for note in result.general_notes]
    return fit_contents(models, View.of(display, [model.setup for model in models]), notes)
