"""From a formula's complete cases to its estimation sample, or to one for each group of --by."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from panelse.common import limits
from panelse.common.messages import Note
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, Ints, dimension_name
from panelse.engine.moments import Moments
from panelse.engine.rows import Rows
from panelse.errors import DataError, within
from panelse.files.values.identifiers import texts_of
from panelse.fixed_effects.slopes import Slopes, with_slopes
from panelse.options import Options
from panelse.panel.calendar import Calendar
from panelse.panel.lags import spacing_advice
from panelse.panel.roles import Panel
from panelse.sample.design import Dummies
from panelse.sample.dropping import reasons, select_rows
from panelse.sample.estimation_sample import GroupName, Sample
from panelse.sample.first_pass import FirstPass
from panelse.sample.plan import Plan
from panelse.sample.source_rows import SourceRows


@record
class CompleteCases:
    """The rows that have every value that a formula needs."""

    first_pass: FirstPass
    plan: Plan
    panel: Panel
    options: Options
    calendar: Calendar | None
    notes: tuple[Note, ...]
    rounding: Callable[[], Floats] | None  # as `Sample.rounding`, of the terms' numeric parts
    source_rows: SourceRows

    def sample(self) -> Sample:
        """The estimation sample: without singletons and separated rows, and with its dummies."""

        def slopes_of(rows: Rows) -> tuple[Slopes, ...]:
            has_floats = self.rounding is not None
            return tuple(Slopes.of(rows, *item, has_floats) for item in self.plan.slopes.items())

        first_pass, event_times, on_effects = self.first_pass, dict[str, int](), list[Note]()
        if self.plan.staggered:
            first_pass, event_times, on_effects = self.plan.staggered.select(first_pass)
        chosen = select_rows(first_pass, self.plan.formula, self.options, slopes_of, event_times)
        _check_scale(chosen.moments, chosen.design.names)
        slopes = slopes_of(chosen.rows)
        conventions = self.options.inference.conventions
        rows = with_slopes(chosen.rows, slopes)
        notes = [*self.notes, *_losses(chosen.dropped, rows.size), *on_effects]
        if self.calendar:
            is_given = self.options.sampling.time_step is not None
            notes += self.calendar.notes
            notes += spacing_advice(rows, self.panel, self.calendar.unit, is_given)
        return Sample(
            rows=rows,
            design=replace(chosen.design, slopes=slopes, conventions=conventions),
            panel=self.panel,
            moments=chosen.moments,
            unit=self.calendar.unit if self.calendar else None,
            dropped=chosen.dropped,
            notes=tuple(notes),
            rounding=partial(_rounding, self.rounding, chosen.dummies) if self.rounding else None,
            source_rows=replace(self.source_rows, dummies=chosen.dummies),
        )

    def subsamples(self, by: Dimension, is_checked: bool = False) -> Iterator[Sample]:
        """The sample of each group, in ascending order, with its own singletons and dummies.

        With `is_checked`, the caller has seen that the groups are few enough and can be compared.
        """
        if not by:
            yield self.sample()
            return
        rows = block = self.first_pass.rows
        # Rows with a missing value were dropped before the split, and so belong to no group.
        notes = (*self.notes, *_losses(self.first_pass.dropped, rows.size))
        if len(rows.levels[by]) > limits.SUBSAMPLES and not is_checked:
            raise too_many_groups(by, len(rows.levels[by]))
        if self.options.splitting.difference and not is_checked:
            self.check_compared(by)
        for code, group in enumerate(self.groups(by)):
            # A block of groups is set apart first, so that each is looked for among few rows.
            if code % limits.SUBSAMPLES == 0 and len(rows.levels[by]) > limits.SUBSAMPLES:
                block = rows.choose(partial(_rows_of, by, code, limits.SUBSAMPLES))
            own = block.choose(partial(_rows_of, by, code % limits.SUBSAMPLES, 1))
            first_pass = replace(
                self.first_pass, rows=own, dropped={}, moments=own.fold(Moments.of)
            )
            with within(group):
                sample = replace(self, first_pass=first_pass, notes=notes).sample()
            yield replace(sample, group=group)

    def check_compared(self, by: Dimension) -> None:
        """Refuses a --difference unless there are two groups, or a first and a last."""
        rows = self.first_pass.rows
        count, (labels, *others) = len(rows.levels[by]), self.source_rows.level_labels(rows, by)
        texts = texts_of(labels)
        is_ordered = not texts.cast(pl.Float64, strict=False).has_nulls()
        is_ordered |= bool(texts.str.contains("^[0-9]{4}(-[0-9]{2}|[Qq][1-4]$)").all())
        if count < 2 or (count > 2 and (others or not is_ordered)):
            raise DataError(
                "--difference compares two groups, or the first and last of one column of numbers "
                f"or dates, but the complete rows have {count} of {dimension_name(by)}. Pick two "
                "with --where, or make two with --let."
            )

    def groups(self, by: Dimension, rows: Rows | None = None) -> list[GroupName]:
        """Those of these rows, or of all the complete cases."""
        columns = self.source_rows.level_labels(rows or self.first_pass.rows, by)
        pairs = ([(column.name, text) for text in texts_of(column)] for column in columns)
        return [GroupName.of(values) for values in zip(*pairs, strict=True)]


def too_many_groups(by: Dimension, count: int, most: int = limits.SUBSAMPLES) -> DataError:
    return DataError(
        f"--by {dimension_name(by)} makes {count:,} groups, and a table takes up to {most}. "
        "For a regression in each, use: panelse groups"
    )


def _rows_of(by: Dimension, first: int, count: int, batch: Batch) -> Ints:
    """Those of so many groups, from the one with this code on."""
    return np.flatnonzero((batch.keys[by] >= first) & (batch.keys[by] < first + count))


def _losses(dropped: Mapping[str, int], left: int) -> list[Note]:
    if not (total := sum(dropped.values())):
        return []
    return [Note(f"Dropped {total:,} of {left + total:,} rows: {reasons(dropped)}.", loss=True)]


def _rounding(of_numbers: Callable[[], Floats], dummies: Dummies) -> Floats:
    """The variables' rounding errors: those of their numeric parts, and none for a dummy."""
    products = np.pad(of_numbers(), (0, 1))
    sources = [-1 if recipe.source is None else recipe.source for recipe in dummies.recipes]
    return products[np.ix_(sources, sources)]


def _check_scale(moments: Moments, names: Sequence[str]) -> None:
    """Refuses values whose fourth powers, which variances hold, would overflow or underflow."""
    with np.errstate(all="ignore"):
        size = np.abs(moments.mean) + np.sqrt(np.diag(moments.comoment) / moments.weight)
    for name, value in zip(names, size, strict=True):
        if value and not 1e-50 < value < 1e50:
            raise DataError(
                f"The values of {name} are too {'small' if value < 1 else 'large'} to compute "
                "with. Rescale it, or pass --na if such a value means missing."
            )
