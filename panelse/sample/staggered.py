"""The cells of a sunab(): each row's cohort and event time, and the rows that they leave."""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from panelse.common.messages import Note
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, dimension_name
from panelse.engine.moments import Moments
from panelse.errors import DataError
from panelse.formula.compiler import as_labels
from panelse.formula.parser import COHORT_AND_TIME
from panelse.formula.tree import Factor
from panelse.panel.calendar import TimeStep, periods_among, read_calendar
from panelse.sample.design import key_of
from panelse.sample.estimation_sample import is_nested
from panelse.sample.first_pass import FirstPass

_NEVER = 2**40  # the period of a cohort that is missing
_COHORT: Dimension = ("\0cohort",)


class _Cell(NamedTuple):
    cohort: int  # as periods of the calendar
    period: int
    written: str  # the cohort


@record
class Staggered:
    factor: Factor
    entities: Sequence[Dimension]  # of which the finest is taken
    time_step: str | None
    date_format: str | None
    _cells: dict[str, _Cell] = field(default_factory=dict)  # by label, once the file is read

    def labels(self, pairs: pl.Series, notes: list[Note]) -> pl.Series:
        """For each distinct pair of a cohort and a time in the file, the label of its cell."""
        assert self.factor.staggered is not None
        name, time_name = self.factor.staggered
        cohorts, times = pairs.str.split_exact(COHORT_AND_TIME, 1).struct.unnest()
        step = TimeStep.parse(self.time_step)
        calendar = read_calendar(times.unique(), time_name, step, self.date_format)
        periods = dict(zip(calendar.values, calendar.periods.tolist(), strict=True))
        known = cohorts.filter(cohorts != "").unique().sort()
        if "0" in known and "0" not in periods:
            raise DataError(
                f"{name} is 0 in some rows, as other packages mark those never treated. Here they "
                f"are missing: write sunab(ifelse({name} == 0, NA, {name}), {time_name})."
            )
        starts = dict(
            zip(known, periods_among(calendar, known, name, self.date_format), strict=True)
        )
        first = {start: text for text, start in reversed(starts.items())}
        labels = []
        for cohort, time in zip(cohorts, times, strict=True):
            start = starts.get(cohort, _NEVER)
            cell = _Cell(start, periods[time], first.get(start, "never"))
            labels.append(f"{cell.written}, {cell.period - (start if cohort else 0)}")
            self._cells[labels[-1]] = cell
        notes += calendar.notes
        return as_labels(pl.Series(labels), notes)

    def select(self, first_pass: FirstPass) -> tuple[FirstPass, dict[str, int]]:
        """Drops entities never seen untreated. Also gives the event time of each dummy."""
        assert self.factor.staggered is not None
        (name, time_name), key, rows = self.factor.staggered, key_of(self.factor), first_pass.rows
        labels = first_pass.labels[key].gather(rows.levels[key].origin).to_list()
        cells = [self._cells[label] for label in labels]
        cohorts, periods = np.array([cell[:2] for cell in cells]).T
        is_never = cohorts > periods.max()
        cohort_codes = np.unique(cohorts, return_inverse=True)[1]
        by_cohort = rows.coarsened(key, _COHORT, cohort_codes)
        entity = max(self.entities, key=lambda it: len(rows.levels[it]), default=_COHORT)
        if not is_nested(by_cohort, entity, _COHORT):
            shown = dimension_name(entity)
            raise DataError(
                f"{name} varies within {shown}, but must be the period of first treatment in all "
                f"of an entity's rows: write sunab(min({name}, by={shown}), {time_name}). If "
                f"{shown} is not the entity, pass --entity."
            )
        if not is_never.any():
            raise DataError(
                f"{self.factor.written} needs entities that stay untreated, and has none. Keep "
                "the periods before the last cohort's, which then serves: --where "
                f'"{time_name} < {_as_literal(max(cells).written)}"'
            )

        def untreated(batch: Batch) -> Batch:
            return batch.with_values(1.0 * (periods < cohorts)[batch.keys[key]][None])

        is_seen = by_cohort.keys_only().map(untreated).sums(entity)[0][0] > 0
        if not is_seen.all():
            own, by = (is_seen, entity) if entity != _COHORT else (is_seen[cohort_codes], key)
            left = rows.keep(lambda batch: own[batch.keys[by]])
            dropped = {
                **first_pass.dropped,
                "an entity that is never seen untreated": rows.size - left.size,
            }
            first_pass = replace(
                first_pass, rows=left, dropped=dropped, moments=left.fold(Moments.of)
            )
        times = zip(labels, (periods - cohorts).tolist(), is_never, strict=True)
        event_times = {label: time for label, time, never in times if not never and time != -1}
        if not any(time >= 0 for time in event_times.values()):
            raise DataError(f"No row is treated: {name} is missing or after {time_name} in all.")
        return first_pass, event_times


def _as_literal(text: str) -> str:
    return text if text.replace(".", "").lstrip("-").isdigit() else f"'{text}'"
