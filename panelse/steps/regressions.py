"""fit() and groups(), which add the columns that the commands of those names save."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import ClassVar, Self, get_args

import polars as pl

from panelse.commands.groups import GroupRegressions
from panelse.common.records import record
from panelse.engine.batch import dimension_name
from panelse.errors import within
from panelse.files.column import Column
from panelse.formula.parser import parse_formula
from panelse.formula.terms import INTERCEPT, TermName
from panelse.formula.tree import Formula
from panelse.methods.context import Context
from panelse.options import Keywords, Options, pick
from panelse.options.commands import TAKES, Windowing
from panelse.options.declaration import Option
from panelse.panel.roles import spell_dimension
from panelse.sample.parsed_options import ParsedOptions
from panelse.sample.plan import SampleNeeds
from panelse.sample.sampler import Sampler
from panelse.saved.predictions import notes_on_effects, prediction_of
from panelse.saved.writing import predicted_columns
from panelse.steps.base import Step, Work
from panelse.steps.data import Data
from panelse.steps.names import refuse_clashes
from panelse.steps.outline import Outline
from panelse.steps.syntax import StepParser

_OF_SAMPLE = ("by", "where", "weights", "entity", "time", "time_step", "prefix")
_ADVICE = "Give the step a prefix=."


@record
class _Regression(Step):
    command: ClassVar[str]
    takes: ClassVar[Sequence[str]]
    text: str
    keywords: Keywords
    prefix: str

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        options = (it for it in TAKES[cls.command] if it.name in cls.takes)
        texts: list[str] = []
        for _ in parser.arguments({it.name: _reader(parser, it) for it in options}):
            if texts:
                raise parser.tokens.fail(f"{cls.command}() takes one formula.")
            texts.append(parser.raw())
        parser.need(texts, "a formula", cls.usage)
        prefix = parser.keywords.pop("prefix", "")
        step = cls(texts[0], parser.keywords, prefix)
        step.parsed({})
        return step

    def parsed(self, inherited: Keywords) -> tuple[ParsedOptions, Formula]:
        setup = ParsedOptions.of(Options.of(self.command, {**inherited, **self.keywords}))
        return setup, parse_formula(self.text)

    def added(self, formula: Formula) -> tuple[list[str], list[str]]:
        """The columns beyond the usual three, and patterns for those that the data decide."""
        return [f"effect_{dimension_name(effect)}" for effect in formula.effects], []

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        setup, formula = self.parsed({})
        before.use_each(setup.columns([formula], before.has))
        added, unknown = self.added(formula)
        names = ("fitted", "residual", "in_sample", *added)
        return plan_adding(before, names, self.prefix, unknown)


def plan_adding(
    before: Outline, names: Iterable[str], prefix: str, patterns: Iterable[str] = ()
) -> Outline:
    """The outline with a step's own columns, which may replace none of the user's."""
    added = [prefix + name for name in names]
    refuse_clashes(before.slots, added, _ADVICE)
    return before.adding(added, (prefix + pattern for pattern in patterns))


def with_added(data: Data, added: pl.DataFrame, prefix: str) -> Data:
    columns = {prefix + it.name: Column(it) for it in added.rechunk()}
    refuse_clashes(data.columns, columns, _ADVICE)
    return data.adding(columns)


def sampler_of(data: Data, work: Work, setup: ParsedOptions) -> Sampler:
    columns = work.session.columns(data.as_table(), setup.options.reading, None)
    return work.session.sampler(columns, setup)


def inherited_keywords(data: Data, work: Work, own: Keywords) -> Keywords:
    return {**panel_keywords(data, own), "quantiles": work.quantiles}


def panel_keywords(data: Data | Outline, own: Keywords) -> dict[str, object]:
    """The options that give a regression the panel of these rows, unless it names its own."""
    roles, found = data.roles, dict[str, object]()
    if roles.entity:
        found["entity"] = spell_dimension(roles.entity)
    if roles.time and "time" not in own:
        found |= {"time": spell_dimension((roles.time,)), "time_step": roles.time_step}
    return {key: value for key, value in found.items() if value and key not in own}


def _reader(parser: StepParser, option: Option) -> Callable[[], object]:
    """Reads a keyword's value as its flag would take it."""
    kinds = get_args(option.type) or (option.type,)

    if option.choices:
        return parser.choice(*option.choices)
    if bool in kinds:
        return parser.truth
    if int in kinds or float in kinds:
        return partial(parser.constant, int if int in kinds else float)
    return parser.raw


@record
class Fit(_Regression):
    """Adds what `fit --save` adds. Its keywords are the flags for the model and the sample."""

    usage = "fit(y ~ x | firm, prefix='m_')"
    command = "fit"
    takes = (
        *_OF_SAMPLE,
        "model",
        "left",
        "right",
        "gmm_weights",
        "keep_singletons",
        "cluster",
        "like",
    )

    def run(self, data: Data, work: Work) -> Data:
        setup, formula = self.parsed(inherited_keywords(data, work, self.keywords))
        sampler, options = sampler_of(data, work, setup), setup.options
        planned = sampler.plan([formula], SampleNeeds(saving=True))
        cases, contexts = sampler.complete_cases(sampler.load(planned), planned.plans[0]), []
        for sample in cases.subsamples(setup.by, is_checked=True):
            with within(sample.group):
                contexts.append(Context.fitting(sample, options.modelling, options.inference))
            work.notes.extend([*sample.notes, *contexts[-1].fit.notes])
        work.notes.extend(notes_on_effects(contexts))
        predictions = [prediction_of(it, it.fit.predictor(it.sample.design)) for it in contexts]
        return with_added(data, predicted_columns(sampler, predictions, setup.by), self.prefix)


@record
class Groups(_Regression):
    """Adds what `groups --save` adds, with keywords likewise."""

    usage = "groups(ret ~ mkt, by=permno, window=60)"
    command = "groups"
    takes = (*_OF_SAMPLE, "window", "min_rows")

    def _regressions(self, inherited: Keywords) -> GroupRegressions:
        options = Options.of(self.command, {**inherited, **self.keywords})
        return GroupRegressions.of(self.text, pick(Windowing, self.keywords), options)

    def parsed(self, inherited: Keywords) -> tuple[ParsedOptions, Formula]:
        regressions = self._regressions(inherited)
        return regressions.setup, regressions.formula

    def added(self, formula: Formula) -> tuple[list[str], list[str]]:
        plain = [
            it for it in formula.exogenous if not any(f.categorical or f.is_pattern for f in it)
        ]
        terms = [*map(TermName.of_term, plain), *([INTERCEPT] if formula.intercept else [])]
        return [f"b_{term}" for term in terms], ["b_*"] * (len(plain) < len(formula.exogenous))

    def run(self, data: Data, work: Work) -> Data:
        regressions = self._regressions(inherited_keywords(data, work, self.keywords))
        sampler = sampler_of(data, work, regressions.setup)
        fitted = regressions.fit(regressions.plan(sampler, saving=True))
        work.notes.extend(fitted.notes)
        added = predicted_columns(sampler, [regressions.prediction(fitted)])
        return with_added(data, added, self.prefix)
