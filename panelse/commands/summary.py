"""`summary`: a list of terms, each on its own rows, or a formula's variables on its sample."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from panelse.commands.check_terms import KnownTerms, check_patterns
from panelse.commands.comparing import Comparison, grid_margins, last_minus_first
from panelse.commands.session import Adapter, WorkPlan, needs_of, open_sampler
from panelse.commands.unused_options import unused_in_sample
from panelse.common import limits
from panelse.common.messages import Note, listed
from panelse.common.records import record
from panelse.engine.rows import Rows
from panelse.errors import DataError, UsageError, within
from panelse.formula.parser import is_formula, parse_formula, parse_terms
from panelse.formula.terms import TermName
from panelse.formula.tree import Factor, Formula, Number, Term, term_name
from panelse.methods.base import Method
from panelse.methods.catalogue import Request, choose_methods, parse_methods, usual_method
from panelse.methods.independent import Classical
from panelse.options import Modelling, Options
from panelse.options.output import OF_TWO_GROUPS, SUMMARY_STATS
from panelse.postestimation.descriptive import (
    correlate,
    describe_groups,
    describe_variable,
    variable_of,
)
from panelse.regression.gathering import enforce_strict
from panelse.report.contents import Contents
from panelse.report.summary_report import summary_contents
from panelse.report.tables.summaries import Summary
from panelse.report.tables.view import View
from panelse.sample.complete_cases import CompleteCases, too_many_groups
from panelse.sample.design import all_terms
from panelse.sample.estimation_sample import Sample
from panelse.sample.parsed_options import ParsedOptions
from panelse.sample.sampler import Sampler

# Samples are built for formulas, so a list of terms gets an outcome that no row lacks.
_STAND_IN = Factor(Number(1.0), written="1")


@record
class Summaries:
    """What to describe, parsed and checked before any file is touched."""

    setup: ParsedOptions
    text: str
    formulas: Sequence[Formula]  # one for each sample
    model: str | None  # the formula, if one was given
    correlations: bool
    requests: Sequence[Request]  # of --se, whose columns the rows must have

    @staticmethod
    def of(text: str, correlations: bool, options: Options) -> "Summaries":
        if correlations and options.splitting.difference:
            raise UsageError("--difference compares means, not --correlations. Drop one of them.")
        _check_display(options, correlations)
        if is_formula(text):
            setup = ParsedOptions.of(options)
            formula, requests = parse_formula(text, setup.names), parse_methods(options)
            return Summaries(setup, text, [formula], formula.text, correlations, requests)
        setup = ParsedOptions.of(replace(options, modelling=Modelling()))
        requests = parse_methods(options) if options.splitting.difference else []
        return Summaries(
            setup, text, _formulas(text, setup, correlations), None, correlations, requests
        )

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
        # Only now is it known what a columns() stands for.
        formulas = (
            self.formulas if self.model else _formulas(self.text, sampler.setup, self.correlations)
        )
        return WorkPlan(sampler, sampler.plan(formulas, needs_of(methods)), methods, ())

    @property
    def _is_grid(self) -> bool:
        return self.setup.options.display.layout == "grid"

    def _method(self, work: WorkPlan) -> Method:
        """What tests the differences. A grid takes any one method, and --se ols pools variances."""
        if len(work.methods) == 1 and (self._is_grid or type(work.methods[0]) is Classical):
            return work.methods[0]
        return usual_method(work.sampler.panel, work.methods)

    def run(self, work: WorkPlan, adapt: Adapter | None = None) -> Contents:
        options, sampler, methods = self.setup.options, work.sampler, work.methods
        loaded, summary, method = (
            sampler.load(work.samples),
            Summary(self.model),
            self._method(work),
        )
        notes: list[Note] = []
        for plan in work.samples.plans:
            cases = sampler.complete_cases(loaded, plan)
            with within(None if self.model else plan.formula.text):
                if plan is work.samples.plans[0] and self.setup.by:
                    self._set_groups(cases, summary)
                if summary.too_many:
                    notes += self._describe_many(cases, summary)
                elif self.model or plan.formula.exogenous:
                    samples = list(cases.subsamples(self.setup.by, is_checked=True))
                    notes += self._notes(cases, samples)
                    notes += self._describe(cases, samples, method, summary)
                else:
                    notes += cases.sample().notes
        names = summary.variables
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
            untested = ["ssc", "keep_degenerate", *([] if self.correlations else ["stars"])]
            reasons |= dict.fromkeys(untested, "only --difference has tests")
            if not self.model:
                reason = "it applies only to a formula, or with --difference"
                reasons |= dict.fromkeys(["se", "cluster", "like"], reason)
        elif method.label not in (it.label for it in asked):
            advice = "Name one method" if self._is_grid else "For the pooled t-test, pass --se ols"
            reasons["se"] = f"the differences are tested under {method.label}. {advice}"
        if not self.model:
            reasons["model"] = "it applies only to a formula"
        if self.correlations:
            reasons["stats"] = "correlations have no other columns"
        if not self.setup.by:
            reasons["heading"] = "it names the groups of --by"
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

    def _set_groups(self, cases: CompleteCases, summary: Summary) -> None:
        """Fixes the groups and their order, from rows that have them all."""
        by, is_compared = self.setup.by, self.setup.options.splitting.difference
        most = limits.GRID_CELLS if self._is_grid else limits.SUBSAMPLES
        if (count := len(cases.first_pass.rows.levels[by])) > most:
            summary.too_many = too_many_groups(by, count, most)
            if self._is_grid or is_compared or self.correlations or count > limits.PLOTTED_GROUPS:
                raise summary.too_many
        for dimension in [(name,) for name in by] if self._is_grid else [by]:
            if is_compared:
                cases.check_compared(dimension)
            if self._is_grid:
                summary.levels[dimension[0]] = [it.values[0][1] for it in cases.groups(dimension)]
        summary.groups = cases.groups(by)
        if not self.correlations:
            summary.descriptions = {group: {} for group in summary.groups}

    def _describe_many(self, cases: CompleteCases, summary: Summary) -> list[Note]:
        """Adds only what a plot needs, from one sample of all the groups."""
        sample, by = cases.sample(), self.setup.by
        groups = cases.groups(by, sample.rows)
        for name in _variables(sample):
            rows = variable_of(sample, name, self.setup.options.modelling)
            for group, found in zip(groups, describe_groups(rows, by), strict=True):
                summary.descriptions[group][name] = found
        return list(self._notes(cases, [sample]))

    def _describe(
        self, cases: CompleteCases, samples: Sequence[Sample], method: Method, summary: Summary
    ) -> list[Note]:
        """Adds these samples to `summary`, and returns the notes on their differences."""
        options, stats = self.setup.options, self.setup.options.display.stats or SUMMARY_STATS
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
                    name: describe_variable(rows, options.sampling.quantiles, stats)
                    for name, rows in variables.items()
                }
            elif variables:
                summary.correlations[sample.group] = correlate(variables)
        if not options.splitting.difference:
            return []
        contrasts = (
            grid_margins(summary.levels) if self._is_grid else last_minus_first(summary.groups)
        )
        comparison, notes = Comparison(summary, contrasts, method, options), []
        for name in dict.fromkeys(name for variables in groups for name in variables):
            pairs = zip(samples, groups, strict=True)
            own = {sample.group or "": found[name] for sample, found in pairs if name in found}
            notes += comparison.add(name, own, cases.first_pass.rows, samples[0])
        return notes


def summarise(data: object, text: str, correlations: bool, options: Options) -> Contents:
    summaries = Summaries.of(text, correlations, options)
    check_patterns(summaries.known_terms, View.of(options.display, [summaries.setup]))
    with open_sampler(data, summaries.setup) as sampler:
        return summaries.run(summaries.plan(sampler))


def _check_display(options: Options, correlations: bool) -> None:
    display, splitting = options.display, options.splitting
    display.check_for_summary()
    if not splitting.difference and (asked := [it for it in display.stats if it in OF_TWO_GROUPS]):
        raise UsageError(f"--stats {asked[0]} compares two groups. Pass --by and --difference.")
    if display.layout == "grid" and (correlations or len(ParsedOptions.of(options).by) != 2):
        raise UsageError("--layout grid shows means by two columns, as in --by treated post.")


def _formulas(text: str, setup: ParsedOptions, correlations: bool) -> list[Formula]:
    """One for each sample: each term has its own, unless they are correlated."""
    if not (terms := parse_terms(text, setup.names)):
        raise UsageError('Give some terms to describe, such as "roa + log(at)".')
    lists: list[Sequence[Term]] = [terms] if correlations else [(term,) for term in terms]
    if setup.by:
        lists.insert(0, ())  # it has every group, and so sets their order
    return list(map(_as_formula, lists))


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
    shown = replace(summary, descriptions={}, correlations={}, differences={})
    for group, found in summary.descriptions.items():
        if names := view.as_kept(list(found)):
            shown.descriptions[group] = {name: found[name] for name in names}
    for group, differences in summary.differences.items():
        if names := view.as_kept(list(differences)):
            shown.differences[group] = {name: differences[name] for name in names}
    for group, matrices in summary.correlations.items():
        if len(names := view.as_kept(matrices.names)) < 2:
            raise UsageError("--correlations needs two variables or more.")
        shown.correlations[group] = matrices.among(names)
    if not (shown.descriptions or shown.correlations):
        raise DataError("--keep and --drop leave no variable to describe. Hide fewer.")
    if shown.levels and len(shown.variables) > 1:
        each = listed(shown.variables)
        raise UsageError(f"--layout grid shows one variable, not {each}. Choose it with --keep.")
    return shown
