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
from panelse.engine.rows import Rows
from panelse.errors import DataError
from panelse.formula.compiler import as_labels
from panelse.formula.parser import COHORT_AND_TIME
from panelse.formula.tree import Factor
from panelse.panel.calendar import TimeStep, read_calendar
from panelse.panel.placing import Place, places_among
from panelse.sample.design import key_of
from panelse.sample.estimation_sample import is_nested
from panelse.sample.first_pass import FirstPass

_NEVER = 2**40  # the period of a cohort that is missing
_COHORT: Dimension = ("\0cohort",)
_PERIOD: Dimension = ("\0period",)


class _Cell(NamedTuple):
    cohort: int  # as periods of the calendar
    period: int
    written: str  # the cohort


@record
class Staggered:
    factor: Factor
    entities: Sequence[Dimension]  # of which the finest must have one cohort in each group
    groupings: Sequence[Dimension]  # the model's fixed effects, and its other terms of C() alone
    time_step: str | None
    date_format: str | None
    _cells: dict[str, _Cell] = field(default_factory=dict)  # by label, once the file is read

    @property
    def _names(self) -> tuple[str, str]:
        """The cohort and the time, as they were written."""
        assert self.factor.staggered is not None
        return self.factor.staggered

    def labels(self, pairs: pl.Series, notes: list[Note]) -> pl.Series:
        """For each distinct pair of a cohort and a time in the file, the label of its cell."""
        name, time_name = self._names
        cohorts, times = pairs.str.split_exact(COHORT_AND_TIME, 1).struct.unnest()
        step = TimeStep.parse(self.time_step)
        calendar = read_calendar(times.unique(), time_name, step, self.date_format)
        ranks = {time: rank for rank, time in enumerate(calendar.values)}
        known = cohorts.filter(cohorts != "").unique().sort()
        if _has_zero(known) and not _has_zero(calendar.values):
            raise DataError(
                f"{name} is 0 in some rows, as other packages mark those never treated. Here they "
                f"are missing: write sunab(ifelse({name} == 0, NA, {name}), {time_name})."
            )
        places = dict(
            zip(known, places_among(calendar, known, name, self.date_format), strict=True)
        )
        first = {place.period: text for text, place in reversed(places.items())}
        labels, early = [], []
        for cohort, time in zip(cohorts, times, strict=True):
            start, earlier = places.get(cohort, Place(_NEVER, 0))
            cell = _Cell(start, int(calendar.periods[ranks[time]]), first.get(start, "never"))
            labels.append(f"{cell.written}, {cell.period - (start if cohort else 0)}")
            self._cells[labels[-1]] = cell
            if cell.period >= start and ranks[time] < earlier:
                early.append((cohort, time))
        notes += calendar.notes
        if early:
            cohort, time = min(early)
            text = (
                f"Event time 0 is the {calendar.unit} in which {name} falls, so a row of {time} "
                f"counts as treated from {cohort}. If it was not yet, give it a later {name}."
            )
            notes.append(Note(text))
        return as_labels(pl.Series(labels), notes)

    def select(self, first_pass: FirstPass) -> tuple[FirstPass, dict[str, int], list[Note]]:
        """Drops entities never seen untreated. Also gives the event time of each dummy.

        The formula alone decides which rows go, so that no choice of clusters moves an estimate.
        """
        (name, time_name), key, rows = self._names, key_of(self.factor), first_pass.rows
        labels = first_pass.labels[key].gather(rows.levels[key].origin).to_list()
        cells = [self._cells[label] for label in labels]
        cohorts, periods = np.array([cell[:2] for cell in cells]).T
        is_never = cohorts > periods.max()
        cohort_codes, period_codes = (
            np.unique(it, return_inverse=True)[1] for it in (cohorts, periods)
        )
        keys = rows.keys_only().coarsened(key, _COHORT, cohort_codes)
        keys = keys.coarsened(key, _PERIOD, period_codes)
        self._check_cohorts(keys)
        if not is_never.any():
            raise DataError(
                f"{self.factor.written} needs entities that stay untreated, and has none. Keep "
                "the periods before the last cohort's, which then serves: --where "
                f'"{time_name} < {_as_literal(max(cells).written)}"'
            )
        times = zip(labels, (periods - cohorts).tolist(), is_never, strict=True)
        event_times = {label: time for label, time, never in times if not never and time != -1}

        for grouping in self.groupings:
            keys = keys.crossed(grouping)
        of_time = [it for it in self.groupings if is_nested(keys, it, _PERIOD)]
        others = (it for it in self.groupings if it not in of_time)
        of_entities = [it for it in others if is_nested(keys, it, _COHORT)]
        entity = max(of_entities, key=lambda it: len(keys.levels[it]), default=_COHORT)

        def untreated(batch: Batch) -> Batch:
            return batch.with_values(1.0 * (periods < cohorts)[batch.keys[key]][None])

        is_seen = keys.map(untreated).sums(entity)[0][0] > 0
        if not is_seen.all():
            own, by = (is_seen, entity) if entity != _COHORT else (is_seen[cohort_codes], key)
            left = rows.crossed(by).keep(lambda batch: own[batch.keys[by]])
            dropped = {
                **first_pass.dropped,
                "an entity that is never seen untreated": rows.size - left.size,
            }
            first_pass = replace(
                first_pass, rows=left, dropped=dropped, moments=left.fold(Moments.of)
            )
        if not any(time >= 0 for time in event_times.values()):
            raise DataError(f"No row is treated: {name} is missing or after {time_name} in all.")
        return first_pass, event_times, self._on_effects(bool(of_entities), bool(of_time))

    def _check_cohorts(self, rows: Rows) -> None:
        name, time_name = self._names
        entity = max(self.entities, key=lambda it: len(rows.levels[it]), default=_COHORT)
        if not is_nested(rows, entity, _COHORT):
            shown = dimension_name(entity)
            raise DataError(
                f"{name} varies within {shown}, but must be the period of first treatment in all "
                f"of an entity's rows: write sunab(min({name}, by={shown}), {time_name}). If "
                f"{shown} is not the entity, pass --entity."
            )

    def _on_effects(self, has_entity_effects: bool, has_time_effects: bool) -> list[Note]:
        """Without both, the cells' dummies also pick up the cohorts' levels or the common trend."""
        name, time_name = self._names
        lacking = [] if has_entity_effects else [f"each entity, or at least each {name}"]
        lacking += [] if has_time_effects else [f"each period of {time_name}"]
        text = (
            f"{self.factor.written} is no difference in differences without fixed effects for "
            f"{', and for '.join(lacking)}. Add them after |."
        )
        return [Note(text)] if lacking else []


def _has_zero(texts: pl.Series) -> bool:
    return bool((texts.cast(pl.Float64, strict=False) == 0).any())


def _as_literal(text: str) -> str:
    return text if text.replace(".", "").lstrip("-").isdigit() else f"'{text}'"
