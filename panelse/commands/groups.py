"""`groups`: one least-squares regression in each group, or in each rolling window."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from panelse.commands.check_terms import KnownTerms, check_patterns
from panelse.commands.session import Adapter, WorkPlan, open_sampler
from panelse.commands.unused_options import unused_in_sample
from panelse.common import limits
from panelse.common.messages import Note, counted, listed, quoted
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, Ints, Mask, dimension_name
from panelse.engine.levels import Levels
from panelse.engine.rows import Rows
from panelse.errors import DataError, UsageError
from panelse.files.values.identifiers import plain_labels
from panelse.formula.definitions import definition_of
from panelse.formula.parser import parse_formula
from panelse.formula.terms import INTERCEPT, TermName
from panelse.formula.tree import Formula
from panelse.models.by_group.groups import ManyFits, fit_by_group, fit_by_window
from panelse.options import Options
from panelse.options.commands import Windowing
from panelse.panel.roles import spell_dimension
from panelse.regression.gathering import enforce_strict
from panelse.report.atomic_write import AtomicWriter
from panelse.report.contents import Contents
from panelse.report.groups_report import GroupFits, groups_contents
from panelse.report.tables.view import View
from panelse.sample.estimation_sample import Sample
from panelse.sample.parsed_options import ParsedOptions
from panelse.sample.plan import DATE_RANK, SampleNeeds
from panelse.sample.sampler import Sampler
from panelse.saved.destination import Destination
from panelse.saved.writing import Added, Prediction, save_rows

_EVERYONE: Dimension = ("\0",)  # the one group of a single time series


@record
class Partition:
    by: Dimension
    window: int | None
    min_rows: int | None


class FittedGroups(NamedTuple):
    sample: Sample
    fits: ManyFits
    terms: list[TermName]
    time: Dimension | None  # of the windows
    notes: list[Note]


@record
class GroupRegressions:
    """A formula and its groups or windows, parsed and checked before any file is touched."""

    setup: ParsedOptions
    formula: Formula
    partition: Partition

    @staticmethod
    def of(text: str, windowing: Windowing, options: Options) -> "GroupRegressions":
        """With --window, the groups of --by are the entities unless --entity is given."""
        setup = ParsedOptions.of(options)
        names, partition = setup.names, Partition(setup.by, windowing.window, windowing.min_rows)
        if not partition.by and partition.window is None:
            raise UsageError("groups needs --by COLUMN, or --window N for one time series.")
        formula = parse_formula(text, names)
        if formula.effects or formula.endogenous or options.modelling.model != "ols":
            raise UsageError(
                "groups fits least squares without fixed effects or instruments. Write fixed "
                "effects as dummies with C(), or use fit --se fm."
            )
        if formula.staggered:
            raise UsageError("groups takes no sunab(). Use fit --by.")
        definitions = (definition_of(name, names, lambda it: "(" not in it) for name in setup.by)
        can_be_entity = all(it.is_row_wise for it in definitions if it)
        if partition.window and partition.by and can_be_entity and options.sampling.entity is None:
            sampling = replace(options.sampling, entity=spell_dimension(partition.by))
            setup = replace(setup, options=replace(options, sampling=sampling))
        return GroupRegressions(setup, formula, partition)

    @property
    def formulas(self) -> list[Formula]:
        return [self.formula]

    @property
    def known_terms(self) -> list[KnownTerms]:
        return [KnownTerms.of_model(self.formula, self.setup.options.modelling)]

    def plan(self, sampler: Sampler, saving: bool = False) -> WorkPlan:
        """Tells the sampler which columns to read."""
        if self.partition.window:
            sampler.panel.need_time("--window")
        needs = SampleNeeds(periods=bool(self.partition.window), saving=saving, dates=True)
        return WorkPlan(sampler, sampler.plan(self.formulas, needs), (), ())

    def run(
        self, work: WorkPlan, adapt: Adapter | None = None, to: Destination | None = None
    ) -> Contents:
        options, sampler, partition = self.setup.options, work.sampler, self.partition
        sample, fits, terms, time, notes = fitted = self.fit(work)
        view = View.of(adapt(terms) if adapt else options.display, [sampler.setup])
        view.check(terms)
        labels = _labels(sample, fits, partition.by, time)
        notes += unused_in_sample(sampler, self.formulas)
        if options.execution.strict:
            enforce_strict(notes)
        if to:
            notes += save_rows(to, sampler, [self.prediction(fitted)])
        shown = view.as_kept(terms)
        frame = _as_frame(labels, fits, {term: terms.index(term) for term in shown})
        df = fits.sizes - np.isfinite(fits.coefficients).sum(axis=0)
        # A plot runs along the windows, with a line for each group.
        axes = [it.name for it in ([labels[-1], *labels[:-1]] if time else labels)]
        table = GroupFits(
            self.formula.text, frame, shown, axes, df, _footer(sample, fits, partition)
        )
        return groups_contents(table, view, [it.text for it in notes], options.sampling.quantiles)

    def fit(self, work: WorkPlan) -> FittedGroups:
        partition, formula, (sampler, samples, *_) = self.partition, self.formula, work
        sample = sampler.complete_cases(sampler.load(samples), samples.plans[0]).sample()
        terms = [*sample.design.names[:-1], *([INTERCEPT] if formula.intercept else [])]
        fits, least = _fit(sample, partition, len(terms))
        notes = [*sample.notes, *_notes(sample, fits, partition, terms, least)]
        time = sample.panel.periods if partition.window else None
        return FittedGroups(sample, fits, terms, time, notes)

    def prediction(self, fitted: FittedGroups) -> Prediction:
        (sample, fits, terms, time, _), by = fitted, self.partition.by
        coded = [dimension for dimension in (by, time) if dimension]
        return Prediction(sample, _added(sample, fits, terms, by, time), coded)


def fit_each_group(
    data: object, text: str, windowing: Windowing, to: Destination | None, options: Options
) -> Contents:
    regressions = GroupRegressions.of(text, windowing, options)
    check_patterns(regressions.known_terms, View.of(options.display, [regressions.setup]))
    with AtomicWriter(), open_sampler(data, regressions.setup) as sampler:
        return regressions.run(regressions.plan(sampler, saving=to is not None), to=to)


def _as_frame(
    labels: Sequence[pl.Series], fits: ManyFits, shown: Mapping[str, int]
) -> pl.DataFrame:
    """A row for each fit. `shown` gives the position of each term to show."""
    columns = {"n_obs": fits.sizes, "r2": fits.r2, "rmse": fits.rmse}
    for term, i in shown.items():
        columns |= {f"b_{term}": fits.coefficients[i], f"se_{term}": fits.std_errors[i]}
    if clash := next((label.name for label in labels if label.name in columns), None):
        raise UsageError(
            f"The result has a column {quoted(clash)} of its own. Rename it with --let."
        )
    return pl.DataFrame([*labels, *(pl.Series(*it, nan_to_null=True) for it in columns.items())])


def _fit(sample: Sample, partition: Partition, count: int) -> tuple[ManyFits, int]:
    """The fits, and the fewest rows that one may have."""
    rows, least = sample.rows, partition.min_rows or count + 1
    fits_at_most = rows.size if partition.window else len(rows.levels[partition.by])
    if count > limits.GROUP_TERMS or fits_at_most * count > limits.GROUP_NUMBERS:
        raise DataError(
            f"groups takes up to {limits.GROUP_TERMS} terms and {limits.GROUP_NUMBERS:,} "
            f"coefficients in all, not {count:,} terms in each of {fits_at_most:,} fits. "
            "Use fewer terms, or run parts of the file with --filter."
        )
    if partition.window and sample.panel.periods:
        rows = rows if partition.by else _as_one_group(rows)
        group, time = partition.by or _EVERYONE, sample.panel.periods
        fits = fit_by_window(replace(sample, rows=rows), group, time, partition.window, least)
    else:
        fits = fit_by_group(sample, partition.by, least)
    if not len(fits.keys):
        what = "window" if partition.window else "group"
        raise DataError(f"No {what} has {counted(least, 'usable row')}. See --min-rows.")
    return fits, least


def _as_one_group(rows: Rows) -> Rows:
    def with_key(batch: Batch) -> Batch:
        return replace(batch, keys={**batch.keys, _EVERYONE: np.zeros(len(batch), dtype=np.intp)})

    one = Levels(np.array([rows.size]), np.array([rows.slices > 1]), np.arange(1))
    return replace(rows.rekey(with_key), levels={**rows.levels, _EVERYONE: one})


def _labels(
    sample: Sample, fits: ManyFits, by: Dimension, time: Dimension | None
) -> list[pl.Series]:
    rows, source_rows = sample.rows, sample.source_rows
    assert source_rows is not None
    groups, times = np.divmod(fits.keys, len(rows.levels[time]) if time else 1)
    labels = (
        [plain_labels(it).gather(groups) for it in source_rows.level_labels(rows, by)] if by else []
    )
    if time and sample.panel.time:
        (periods,) = source_rows.level_labels(rows, time)
        labels.append(plain_labels(periods).gather(times).alias(sample.panel.time[0]))
    if source_rows.dates is None:
        return labels
    # A period holds several dates. Its label must not be earlier than the data behind it.
    last = plain_labels(source_rows.dates).gather(_last_dates(rows, fits, by, time))
    return [last.alias(it.name) if (it.name,) == sample.panel.time else it for it in labels]


def _last_dates(rows: Rows, fits: ManyFits, by: Dimension, time: Dimension | None) -> Ints:
    """For each fit, the rank of the latest date among its rows."""
    periods = len(rows.levels[time]) if time else 1

    def dated(batch: Batch) -> list[pl.DataFrame]:
        keys = _fit_keys(batch, by, time, periods)
        return [pl.DataFrame({"key": keys, "date": batch.carried[DATE_RANK]})]

    latest = pl.concat(rows.fold(dated)).group_by("key").max().sort("key")
    positions = np.searchsorted(latest["key"].to_numpy(), fits.keys)
    return latest["date"].to_numpy()[positions].astype(np.intp)


def _fit_keys(batch: Batch, by: Dimension, time: Dimension | None, periods: int) -> Ints:
    """Each row's key as `ManyFits` has them, or −1 for a group or period that the sample lacks."""
    groups = batch.keys[by] if by else np.zeros(len(batch), dtype=np.intp)
    if not time:
        return groups
    return np.where((groups < 0) | (batch.keys[time] < 0), -1, groups * periods + batch.keys[time])


def _notes(
    sample: Sample, fits: ManyFits, partition: Partition, terms: Sequence[str], least: int
) -> list[Note]:
    notes = []
    if not partition.window and (few := len(sample.rows.levels[partition.by]) - len(fits.keys)):
        rows = counted(sample.rows.size - int(fits.sizes.sum()), "row")
        text = f"Left out {counted(few, 'group')} with fewer than {least:,} usable rows ({rows})."
        text += " --min-rows sets that."
        notes.append(Note(text, loss=True))
    lacking = zip(terms, np.isnan(fits.coefficients).sum(axis=1), strict=True)
    if each := [f"{term} in {count:,}" for term, count in lacking if count]:
        text = f"Coefficients are left empty where a term is constant or collinear: {listed(each)}."
        notes.append(Note(f"{text} Remove such a term, or use larger groups.", loss=True))
    return notes


def _footer(sample: Sample, fits: ManyFits, partition: Partition) -> str:
    facts = [counted(len(fits.keys), "regression")]
    if partition.by:
        facts[0] += f" by {dimension_name(partition.by)}"
    if partition.window:
        facts.append(f"windows of {counted(partition.window, 'period')} ({sample.unit})")
    facts.append(f"median {np.median(fits.sizes):,.0f} rows")
    if np.isfinite(fits.r2).any():
        facts.append(f"mean R² {np.nanmean(fits.r2):.2%}")
    return " · ".join(facts)


def _added(
    sample: Sample, fits: ManyFits, terms: Sequence[str], by: Dimension, time: Dimension | None
) -> Added:
    """Each row gets the fit of its own group or window."""
    factors = [(factor,) for factor in sample.design.labels]

    periods = len(sample.rows.levels[time]) if time else 1

    def added(batch: Batch, in_sample: Mask) -> dict[str, Floats | Mask]:
        wanted = _fit_keys(batch, by, time, periods)
        positions = np.searchsorted(fits.keys, wanted).clip(max=len(fits.keys) - 1)
        has_fit = fits.keys[positions] == wanted
        b = np.where(has_fit, fits.coefficients[:, positions], np.nan)
        x = np.vstack(
            [batch.values[:-1], np.ones((len(terms) + 1 - len(batch.values), len(batch)))]
        )
        # Outside the sample, a term that was not estimated must be absent from the row.
        is_known = has_fit & (in_sample | ~(np.isnan(b) & (x != 0)).any(axis=0))
        for factor in factors:
            is_known &= batch.keys[factor] >= 0
        index = np.where(is_known, np.sum(fits.solution[:, positions] * x, axis=0), np.nan)
        columns: dict[str, Floats | Mask] = {"fitted": index + batch.offset}
        columns |= {"residual": batch.values[-1] - index, "in_sample": in_sample & has_fit}
        return columns | {f"b_{term}": values for term, values in zip(terms, b, strict=True)}

    return added
