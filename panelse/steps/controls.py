"""balance() and match(), which weigh the controls so that they resemble the treated rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
import polars as pl

from panelse.common.messages import Note, counted, listed
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, Ints, Mask, concatenate, rows_of_groups
from panelse.engine.moments import Moments
from panelse.engine.rows import Rows
from panelse.errors import DataError, within
from panelse.formula.parser import parse_formula
from panelse.formula.tree import Formula
from panelse.models.balancing import NoBalanceError, balancing_weights
from panelse.models.fit import fit_model
from panelse.models.matching import nearest_matches
from panelse.options import Keywords, Modelling, Options
from panelse.postestimation.descriptive import deviation
from panelse.postestimation.mean_differences import standardised_difference
from panelse.sample.complete_cases import CompleteCases
from panelse.sample.estimation_sample import Sample
from panelse.sample.parsed_options import ParsedOptions
from panelse.sample.plan import NUMBER, SampleNeeds
from panelse.steps import syntax
from panelse.steps.base import Step, Work
from panelse.steps.data import Data
from panelse.steps.evaluation import Evaluator
from panelse.steps.outline import Outline
from panelse.steps.regressions import inherited_keywords, plan_adding, sampler_of, with_added
from panelse.steps.syntax import StepParser

_POWERS = {1: "the mean of", 2: "the mean square of", 3: "the mean cube of"}


class _Covariates(NamedTuple):
    """The rows that have every variable, in their order."""

    names: Sequence[str]
    x: Floats
    is_treated: Mask
    rows: Ints  # their positions in the data

    @staticmethod
    def of(sample: Sample) -> "_Covariates":
        batch = _gathered(sample.rows)
        (*names, outcome), treated = sample.design.names, batch.values[-1]
        if set(np.unique(treated)) != {0, 1}:
            raise DataError(
                f"{outcome} must be 1 in some rows, and 0 in the others. Make such a column first, "
                "as in let(treated = size > 5)."
            )
        return _Covariates(names, batch.values[:-1], treated == 1, _positions(batch))

    def largest_difference(self, weights: Floats) -> str:
        """The largest std_diff, as `summary --difference` gives it under these weights."""
        sides = []
        for side in (~self.is_treated, self.is_treated):
            rows = Batch(self.x, {}, weights).where(side & (weights > 0))
            sides.append((moments := Moments.of(rows), deviation(moments, len(rows))))
        (first, first_sd), (second, second_sd) = sides
        each = map(standardised_difference, second.mean - first.mean, first_sd, second_sd)
        sizes = np.nan_to_num(np.abs(list(each)))
        name = f" ({self.names[int(sizes.argmax())]})" if sizes.max() >= 5e-4 else ""
        return f"{sizes.max():.3f}{name}"

    def note_on_balance(self, weights: Floats) -> Note:
        before, after = (self.largest_difference(it) for it in (np.ones(len(weights)), weights))
        return Note(f"The largest std_diff is {before} before, and {after} after.")


def _gathered(rows: Rows) -> Batch:
    batch = concatenate(rows.fold(lambda batch: [batch]))
    return batch.take(np.argsort(batch.carried[NUMBER], kind="stable"))


def _positions(batch: Batch) -> Ints:
    return batch.carried[NUMBER].astype(np.intp)


@record
class _Weighting(Step):
    adds: ClassVar[Sequence[str]]
    formula: Formula
    by: Dimension
    keywords: Keywords

    @classmethod
    def _parse(cls, parser: StepParser, own: syntax.Keywords) -> Self:
        formulas: list[Formula] = []
        for start in parser.arguments({"by": parser.columns, "prefix": parser.word, **own}):
            formulas.append(formula := parse_formula(parser.raw()))
            has_more = formula.effects or formula.endogenous or formula.offsets or formula.staggered
            if formulas[1:] or has_more or not (formula.exogenous and formula.intercept):
                raise parser.tokens.fail(
                    f"Expected one plain formula here, as in {cls.usage}. Write groups as C(ind), "
                    "or give them to by=.",
                    start,
                )
        parser.need(formulas, "a formula", cls.usage)
        return cls(formulas[0], parser.keywords.get("by", ()), parser.keywords)

    @property
    def _prefix(self) -> str:
        return str(self.keywords.get("prefix", ""))

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        setup = ParsedOptions.of(Options.of("fit", {}))
        before.use_each([*setup.columns([self.formula], before.has), *self.by])
        return plan_adding(before, self.adds, self._prefix)

    def _cases(self, data: Data, work: Work, formula: Formula) -> CompleteCases:
        options = Options.of("fit", inherited_keywords(data, work, {}))
        sampler = sampler_of(data, work, ParsedOptions.of(options))
        planned = sampler.plan([formula], SampleNeeds(saving=True))
        return sampler.complete_cases(sampler.load(planned), planned.plans[0])

    def _codes(self, data: Data, work: Work) -> Ints:
        """Each row's group of by=, or −1 where that is missing."""
        if not self.by:
            return np.zeros(data.height, dtype=np.intp)
        codes = Evaluator(data, work).grouping(self.by).codes.astype(np.intp)
        if count := int((codes < 0).sum()):
            missing = listed(self.by, last="or")
            text = f"No weight in {counted(count, 'row')} where {missing} is missing."
            work.notes.append(Note(text, loss=True))
        return codes


def _column(name: str, height: int, rows: Ints, values: Floats) -> pl.Series:
    column = np.full(height, np.nan)
    column[rows] = values
    return pl.Series(name, column, nan_to_null=True)


@record
class Balance(_Weighting):
    """Entropy balancing. Adds a `weight` under which the controls have the treated rows' means.

    With `moments=2` or `3`, their means of squares and cubes too. `by` balances within each group.
    """

    usage = "balance(treated ~ size + age, moments=2)"
    adds = ("weight",)

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        return cls._parse(parser, {"moments": parser.choice("1", "2", "3")})

    def run(self, data: Data, work: Work) -> Data:
        sample = self._cases(data, work, self.formula).sample()
        found = _Covariates.of(sample)
        work.notes.extend(sample.notes)
        weights = np.full(len(found.rows), np.nan)
        for group in rows_of_groups(self._codes(data, work)[found.rows]):
            with within(data.describe_row(found.rows[group[0]], self.by) or None):
                weights[group] = self._weights(found, group)
        controls = np.nan_to_num(weights[~found.is_treated])
        if not controls.any():
            raise DataError(f"No group of {listed(self.by)} has a treated row.")
        work.notes.append(found.note_on_balance(np.nan_to_num(weights)))
        text = (
            f"The largest weight is {controls.max():,.3g}, and the effective number of controls is "
            f"{controls.sum() ** 2 / (controls @ controls):,.1f} of {len(controls):,}."
        )
        work.notes.append(Note(text))
        added = _column("weight", data.height, found.rows, weights)
        return with_added(data, added.to_frame(), self._prefix)

    def _weights(self, found: _Covariates, group: Ints) -> Floats:
        is_treated, moments = found.is_treated[group], int(str(self.keywords.get("moments", 1)))
        if not is_treated.any():
            return np.zeros(len(group))
        if is_treated.all():
            raise DataError("There are no controls. Drop this group first, or use larger groups.")
        try:
            return balancing_weights(found.x[:, group], is_treated, moments)
        except NoBalanceError as error:
            reason = "it lies beyond the controls' range"
            if not error.is_alone:
                reason = "not together with those before it"
            raise DataError(
                f"No weights can match {_POWERS[error.power]} {found.names[error.variable]}: "
                f"{reason}. Balance fewer variables or moments, or drop the treated rows that are "
                "unlike any control."
            ) from None


@record
class Match(_Weighting):
    """Matches each treated row to the control with the nearest propensity score, from a logit.

    Adds `pscore`, `pair`, and a `weight` that is 0 in unmatched rows. `caliper` is the largest
    distance in probability, `by` matches within groups, and `reuse='yes'` reuses controls.
    """

    usage = "match(treated ~ size + age, caliper=0.05, by=year)"
    adds = ("pscore", "pair", "weight")

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        def caliper() -> float:
            at, value = parser.tokens.next, parser.constant(float)
            if not 0 <= value <= 1:
                raise parser.tokens.fail("The caliper is a probability, from 0 to 1.", at)
            return value

        return cls._parse(parser, {"caliper": caliper, "reuse": parser.truth})

    def run(self, data: Data, work: Work) -> Data:
        cases, logit = self._cases(data, work, self.formula), Modelling(model="logit")
        sample = replace(cases, options=replace(cases.options, modelling=logit)).sample()
        found, fit = _Covariates.of(sample), fit_model(sample, logit)
        work.notes.extend([*sample.notes, *fit.notes])
        predictor = fit.predictor(sample.design)
        # Summed term by term, so that equal rows get exactly equal scores.
        regressors = predictor.regressors(Batch(found.x, {}))
        scores = fit.mean(np.sum(predictor.coefficients[:, None] * regressors, axis=0))

        codes = self._codes(data, work)
        treated, controls = self._matches(found, scores, codes[found.rows], work)
        weights = np.bincount(np.append(treated, controls), minlength=len(scores)).astype(float)
        # Rows that the logit dropped as perfectly predicted have no match, but still count.
        complete = _Covariates.of(cases.sample())
        weight = np.full(data.height, np.nan)
        weight[complete.rows], weight[found.rows] = 0, weights
        text = (
            f"Matched {len(treated):,} of {self._count_treated(data, work):,} treated rows to "
            f"{counted(len(set(controls)), 'control')}."
        )
        work.notes.extend([Note(text), complete.note_on_balance(weight[complete.rows])])
        weight[codes < 0] = np.nan

        # A pair is numbered by its control, so all that share a control share a number.
        numbers = np.tile(np.unique(controls, return_inverse=True)[1] + 1.0, 2)
        added = [
            _column("pscore", data.height, found.rows, scores),
            _column("pair", data.height, found.rows[np.append(treated, controls)], numbers).cast(
                pl.Int64
            ),
            pl.Series("weight", weight, nan_to_null=True).cast(pl.Int64),
        ]
        return with_added(data, pl.DataFrame(added), self._prefix)

    def _count_treated(self, data: Data, work: Work) -> int:
        """All of them, also those that lack a covariate."""
        rows = self._cases(data, work, replace(self.formula, exogenous=())).first_pass.rows
        return rows.fold(lambda batch: int(np.count_nonzero(batch.values[-1] == 1)))

    def _matches(
        self, found: _Covariates, scores: Floats, codes: Ints, work: Work
    ) -> tuple[Ints, Ints]:
        """The positions of the matched treated rows, and of each one's control."""
        caliper, reuse = (
            float(str(self.keywords.get("caliper", 1))),
            bool(self.keywords.get("reuse")),
        )
        each = [
            (group, nearest_matches(scores[group], found.is_treated[group], caliper, reuse))
            for group in rows_of_groups(codes)
        ]
        if not any(len(matches.treated) for _, matches in each):
            raise DataError("No treated row has a match. Widen the caliper, or use larger groups.")
        if any(matches.has_ties for _, matches in each):
            text = "Some scores are tied, so the order of the rows decided some matches."
            work.notes.append(Note(text))
        treated = np.concatenate([group[matches.treated] for group, matches in each])
        return treated, np.concatenate([group[matches.controls] for group, matches in each])
