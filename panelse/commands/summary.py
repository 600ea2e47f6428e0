"""`summary`: a list of terms, each on its own rows, or a formula's variables on its sample."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelse.commands.check_terms import KnownTerms, check_patterns
from panelse.commands.session import WorkPlan, needs_of, open_sampler
from panelse.commands.unused_options import unused_in_sample
from panelse.common.messages import Note, listed
from panelse.engine.rows import Rows
from panelse.errors import DataError, UsageError, within
from panelse.formula.parser import is_formula, parse_formula, parse_terms
from panelse.formula.terms import TermName
from panelse.formula.tree import Factor, Formula, Number, Term, term_name
from panelse.methods.base import Method
from panelse.methods.catalogue import Request, choose_methods, parse_methods, usual_method
from panelse.methods.independent import Classical
from panelse.options import Display, Modelling, Options
from panelse.postestimation.descriptive import (
    correlate,
    describe_variable,
    difference_of_means,
    variable_of,
)
from panelse.regression.gathering import enforce_strict
from panelse.report.contents import Contents
from panelse.report.tables.summaries import Summary, summary_contents
from panelse.report.tables.view import View
from panelse.sample.complete_cases import CompleteCases
from panelse.sample.design import all_terms
from panelse.sample.estimation_sample import Sample
from panelse.sample.parsed_options import ParsedOptions
from panelse.sample.sampler import Sampler

# Samples are built for formulas, so a list of terms gets an outcome that no row lacks.
_STAND_IN = Factor(Number(1.0), written="1")

Adapter = Callable[[Sequence[TermName]], Display]
"""Gives the display for the variables that there turn out to be."""


@dataclass(frozen=True)
class Summaries:
    """What to describe, parsed and checked before any file is touched."""

    setup: ParsedOptions
    formulas: Sequence[Formula]  # one for each sample
    model: str | None  # the formula, if one was given
    correlations: bool
    requests: Sequence[Request]  # of --se, whose columns the rows must have

    @staticmethod
    def of(text: str, correlations: bool, options: Options) -> "Summaries":
        if correlations and options.splitting.difference:
            raise UsageError("--difference compares means, not --correlations. Drop one of them.")
        if is_formula(text):
            setup = ParsedOptions.of(options)
            formula = parse_formula(text, setup.names)
            return Summaries(setup, [formula], formula.text, correlations, parse_methods(options))
        setup = ParsedOptions.of(replace(options, modelling=Modelling()))
        if not (terms := parse_terms(text, setup.names)):
            raise UsageError('Give some terms to describe, such as "roa + log(at)".')
        lists: list[Sequence[Term]] = [terms] if correlations else [(term,) for term in terms]
        if setup.by:
            lists.insert(0, ())  # it has every group, and so sets their order
        requests = parse_methods(options) if options.splitting.difference else []
        return Summaries(setup, list(map(_as_formula, lists)), None, correlations, requests)

    @property
    def known_terms(self) -> list[KnownTerms]:
        terms = [term for it in self.formulas for term in all_terms(it) if term != (_STAND_IN,)]
        return [KnownTerms.of_terms(terms)]

    def plan(self, sampler: Sampler) -> WorkPlan:
        """Chooses the methods, and tells the sampler which columns to read."""
        options = self.setup.options
        if not (self.model or options.splitting.difference):  # no row goes for want of a cluster
            sampler = replace(sampler, panel=replace(sampler.panel, clusters=()))
        methods: list[Method] = []
        if self.requests:
            methods, _ = choose_methods(self.requests, sampler.panel, options.inference)
        return WorkPlan(sampler, sampler.plan(self.formulas, needs_of(methods)), methods, ())

    def run(self, work: WorkPlan, adapt: Adapter | None = None) -> Contents:
        options, sampler, methods = self.setup.options, work.sampler, work.methods
        method = usual_method(sampler.panel, methods)
        if [type(it) for it in methods] == [Classical]:  # the pooled t-test
            method = methods[0]
        loaded, summary = sampler.load(work.samples), Summary(self.model)
        notes: list[Note] = []
        names: list[TermName] = []
        for plan in work.samples.plans:
            cases = sampler.complete_cases(loaded, plan)
            with within(None if self.model else plan.formula.text):
                may_lack_one = bool(summary.descriptions)
                samples = list(cases.subsamples(self.setup.by, may_lack_one))
                notes += self._notes(cases, samples)
                notes += self._describe(cases, samples, method, summary)
            names += [name for sample in samples for name in _variables(sample)]
        notes += [*unused_in_sample(sampler, self.formulas), *self._unused(method, methods)]
        view = View.of(adapt(names) if adapt else options.display, [sampler.setup])
        view.check(names)
        if options.execution.strict:
            enforce_strict(notes)
        texts = list(dict.fromkeys(note.text for note in notes))
        return summary_contents(_shown(summary, view), view, options, texts)

    def _unused(self, method: Method, asked: Sequence[Method]) -> list[Note]:
        """Notes on the options that have no effect.

        `method` is the one that tests the differences.
        """
        options, reasons = self.setup.options, dict[str, str]()
        if not options.splitting.difference:
            reasons |= dict.fromkeys(["stars", "ssc"], "only --difference has tests")
            if not self.model:
                reason = "it applies only to a formula, or with --difference"
                reasons |= dict.fromkeys(["se", "cluster", "like"], reason)
        elif method.label not in (it.label for it in asked):
            reasons["se"] = (
                f"the differences are tested under {method.label}. For the pooled t-test, "
                "pass --se ols"
            )
        if not self.model:
            reasons["model"] = "it applies only to a formula"
        return options.unused(reasons)

    def _notes(self, cases: CompleteCases, samples: Sequence[Sample]) -> Iterator[Note]:
        """The samples' notes.

        Dropped rows are not noted for a list of terms, where each N shows them.
        """
        is_listed = not (self.model or self.correlations) and cases.plan.formula.exogenous
        for sample in samples:
            for note in sample.notes:
                if not (is_listed and note.loss and note not in cases.notes):
                    is_shared = all(note in other.notes for other in samples)
                    yield note if is_shared else replace(note, text=f"{note.text} [{sample.group}]")

    def _describe(
        self, cases: CompleteCases, samples: Sequence[Sample], method: Method, summary: Summary
    ) -> list[Note]:
        """Adds these samples to `summary`, and returns the notes on their differences."""
        options, notes = self.setup.options, []
        groups = [
            {name: variable_of(sample, name, options.modelling) for name in _variables(sample)}
            for sample in samples
        ]
        if len(samples) > 1 and not self.correlations:
            groups = _with_all_levels(samples, groups)
        for sample, variables in zip(samples, groups, strict=True):
            if not self.correlations:
                found = summary.descriptions.setdefault(sample.group, {})
                found |= {
                    name: describe_variable(rows, options.sampling.quantiles)
                    for name, rows in variables.items()
                }
            elif variables:
                summary.correlations[sample.group] = correlate(variables)
        if options.splitting.difference and len(groups) == 1:
            text = (
                f"No difference for {listed(groups[0])}: it has values only in {samples[0].group}."
            )
            notes.append(Note(text))
        elif options.splitting.difference:
            first, second = groups
            for name in (name for name in first if name in second):
                whole, both = cases.first_pass.rows, [first[name], second[name]]
                summary.differences[name], advice = difference_of_means(
                    whole, both, method, options.inference
                )
                notes += advice
        return notes


def summarise(data: object, text: str, correlations: bool, options: Options) -> Contents:
    summaries = Summaries.of(text, correlations, options)
    check_patterns(summaries.known_terms, View.of(options.display, [summaries.setup]))
    with open_sampler(data, summaries.setup) as sampler:
        return summaries.run(summaries.plan(sampler))


def _as_formula(terms: Sequence[Term]) -> Formula:
    text = term_name(terms[0]) if len(terms) == 1 else ""
    return Formula(text, _STAND_IN, tuple(terms), intercept=False)


def _variables(sample: Sample) -> list[TermName]:
    *others, outcome = sample.design.names
    return others if outcome == _STAND_IN.written else [outcome, *others]


def _with_all_levels(
    samples: Sequence[Sample], groups: Sequence[Mapping[TermName, Rows]]
) -> list[dict[TermName, Rows]]:
    """Each group's variables, with a share of zero for the levels of a C() that it lacks."""
    names = dict.fromkeys(name for variables in groups for name in variables)

    def zeros(sample: Sample, name: TermName) -> Rows | None:
        levels = ((it.written, it.level) for it in name.parts if it.level is not None)
        if all(level in sample.design.labels[factor] for factor, level in levels):
            return None  # it is the base level here
        return sample.rows.map(lambda batch: batch.with_values(np.zeros((1, len(batch)))))

    return [
        {name: rows for name in names if (rows := variables.get(name) or zeros(sample, name))}
        for sample, variables in zip(samples, groups, strict=True)
    ]


def _shown(summary: Summary, view: View) -> Summary:
    """The variables that --keep and --drop leave, in the order of --keep."""
    shown = Summary(summary.formula)
    for group, found in summary.descriptions.items():
        if names := view.as_kept(list(found)):
            shown.descriptions[group] = {name: found[name] for name in names}
    for name in view.as_kept(list(summary.differences)):
        shown.differences[name] = summary.differences[name]
    for group, matrices in summary.correlations.items():
        if len(names := view.as_kept(matrices.names)) < 2:
            raise UsageError("--correlations needs two variables or more.")
        shown.correlations[group] = matrices.among(names)
    if not (shown.descriptions or shown.correlations):
        raise DataError("--keep and --drop leave no variable to describe. Hide fewer.")
    return shown
