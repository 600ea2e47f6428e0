"""Notices when one lag is shorter than the usual distance between observations."""

import numpy as np

from panelse.common.messages import Note
from panelse.engine.batch import Dimension, Ints, concatenate, dimension_name, runs
from panelse.engine.rows import Rows
from panelse.panel.roles import Panel

_WATCHED = 500  # entities


def spacing_advice(rows: Rows, panel: Panel, unit: str, is_given: bool) -> list[Note]:
    """`is_given` says whether the unit comes from --time-step."""
    assert panel.periods is not None
    periods = rows.periods(panel.periods)
    gaps, what = np.diff(periods), "the data typically come"
    if panel.entity is not None and panel.entity in rows.levels:
        gaps = _gaps_within(rows, panel.entity, panel.periods, periods)
        what = f"each {dimension_name(panel.entity)} typically appears"
    if not len(gaps) or (spacing := int(np.sort(gaps)[(len(gaps) - 1) // 2])) <= 1:
        return []
    cure = "For fiscal year-ends, pass --time-step year."
    if unit == "period":
        cure = "Pass --time-step, or if these are day numbers, store them as dates."
    if is_given:
        cure = "If that is not meant, lengthen --time-step."
    return [Note(f"One lag is one {unit}, but {what} every {spacing} of them. {cure}")]


def _gaps_within(rows: Rows, entity: Dimension, time: Dimension, periods: Ints) -> Ints:
    count = len(rows.levels[entity])
    watched = np.arange(count) % -(-count // _WATCHED) == 0
    pieces = rows.keys_only().fold(lambda b: [b.take(np.flatnonzero(watched[b.keys[entity]]))])
    cells, starts = runs(concatenate(pieces), [entity, time])
    same_entity = np.diff(cells.keys[entity][starts]) == 0
    gaps: Ints = np.diff(periods[cells.keys[time][starts]])[same_entity]
    return gaps
