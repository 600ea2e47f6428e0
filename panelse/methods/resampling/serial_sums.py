"""The draws of `wild-serial` from sums by cell, with no pass over the rows.

As in `wild_sums.py`, let q be each row's influence on the term. Under a null that lies δ from the
estimate, the restricted residual is e + δ·q/Σwq², and a draw multiplies it by its cell's sign v.
Each of those two parts is refitted by itself, so that the draw's estimate and variance are
polynomials in δ, and one set of draws serves every null.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from panelse.common.records import record
from panelse.engine.batch import (
    Batch,
    Dimension,
    Floats,
    Ints,
    concatenate,
    joint_codes,
    run_starts,
)
from panelse.engine.rows import Rows
from panelse.engine.sums import sum_by
from panelse.fixed_effects.absorbing import effects_solver
from panelse.methods.context import Context
from panelse.methods.resampling.wild_base import PAIRS


@record
class _Windows:
    """For each of some places on a timeline, the run of those that lie within L periods of it."""

    first: Ints
    end: Ints

    @staticmethod
    def of(timeline: Ints, lags: int) -> "_Windows":
        ends = np.searchsorted(timeline, timeline + lags, side="right")
        return _Windows(np.searchsorted(timeline, timeline - lags), ends)

    def sums(self, running: Floats) -> Floats:
        """From the running totals of `_running`."""
        sums: Floats = running.take(self.end, axis=1, mode="clip")
        sums -= running.take(self.first, axis=1, mode="clip")
        return sums


def _running(values: Floats) -> Floats:
    """Draws × (places + 1): the sum of the values before each place."""
    running = np.empty((len(values), values.shape[1] + 1))
    running[:, 0] = 0.0
    np.cumsum(values, axis=1, out=running[:, 1:])
    return running


@record
class Cells:
    """The entity-period cells, in order of entity and time.

    A cell is split where a fixed effect, or one of its slopes, differs within it.
    """

    rows: Batch  # the regressors after the fixed effects and then the residual, cell after cell
    starts: Ints  # each cell's first row
    inverse: Floats  # (X'WX)⁻¹
    entity_edges: Ints  # each entity's first cell, and then the end
    period: Ints
    cell: Ints  # the same number for all the parts of a split cell
    periods: Ints  # on the calendar, of each code in `period`
    own_lags: _Windows  # among an entity's cells
    common_lags: _Windows  # among the periods
    fit_effects: Callable[[Floats], Floats] | None  # from the cells' means to their fixed effects

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def count(self) -> int:
        """The number of whole cells."""
        return int(self.cell[-1]) + 1

    @staticmethod
    def of(context: Context, entity: Dimension, time: Dimension, lags: int) -> "Cells":
        design, periods = context.sample.design, context.rows.periods(time)
        rows = concatenate(context.equations.fold(lambda batch: [batch]))
        codes = [rows.keys[dimension] for dimension in (entity, time, *design.effects)]
        for slope in design.absorbed[len(design.effects) :]:
            codes.append(np.unique(rows.carried[slope], return_inverse=True)[1])
        order = np.argsort(joint := joint_codes(codes), kind="stable")
        rows, starts = rows.take(order), run_starts(joint[order])
        firsts = rows.take(starts)
        firsts = replace(firsts, weights=np.add.reduceat(rows.row_weights(), starts))
        # Entities follow one another on one timeline, further apart than any lag.
        stride = int(periods[-1] - periods[0]) + lags + 1
        timeline = firsts.keys[entity] * stride + periods[firsts.keys[time]]
        return Cells(
            rows=rows,
            starts=starts,
            inverse=context.fit.inverse_information,
            entity_edges=np.append(run_starts(firsts.keys[entity]), len(starts)),
            period=firsts.keys[time],
            cell=np.unique(timeline, return_inverse=True)[1],
            periods=periods,
            own_lags=_Windows.of(timeline, lags),
            common_lags=_Windows.of(periods, lags),
            fit_effects=_effects_fitter(context, firsts) if design.effects else None,
        )

    def sum(self, values: Floats) -> Floats:
        """Σ w·value in each cell."""
        sums: Floats = np.add.reduceat(self.rows.weighted(values), self.starts, axis=-1)
        return sums

    def thompson(self, scores: list[Floats]) -> list[Floats]:
        """Thompson's (2011) equation 3 for each of the `PAIRS` of scores, each draws × cells."""
        by_entity, by_period, own_lags, common_lags = [], [], [], []
        for part in scores:
            running = _running(part)
            by_entity.append(np.diff(running[:, self.entity_edges]))
            own_lags.append(self.own_lags.sums(running))
            by_period.append(sum_by(self.period, part, len(self.periods)))
            common_lags.append(self.common_lags.sums(_running(by_period[-1])))
        return [
            np.vecdot(by_entity[i], by_entity[j])
            + np.vecdot(by_period[i], common_lags[j])
            - np.vecdot(scores[i], own_lags[j])
            for i, j in PAIRS
        ]


def _effects_fitter(context: Context, cells: Batch) -> Callable[[Floats], Floats]:
    rows = Rows.among(cells, context.rows.levels)
    solve = effects_solver(rows, context.sample.design.absorbed)

    def fit_effects(means: Floats) -> Floats:
        batch = cells.with_values(means)
        return means - solve(Rows.of(batch, rows.levels)).remove(batch).values

    return fit_effects


@record
class TermSums:
    """One term's sums by cell. With r a part of the residual, a cell's score in a draw is

    v·Σwqr − (Σwqx)'·(the refit's slopes) − Σwq·(the refit's fixed effects).
    """

    cells: Cells
    q_r: Floats  # parts × cells
    to_slopes: Floats  # parts × regressors × cells: (X'WX)⁻¹·Σwxr
    q_x: Floats  # regressors × cells
    mean_r: Floats  # parts × cells
    q: Floats

    @staticmethod
    def of(cells: Cells, influence: Floats) -> "TermSums":
        """`influence` turns a row's regressors into its q."""
        x, residual = cells.rows.values[:-1], cells.rows.values[-1]
        q = influence @ x
        parts = np.array([residual, q / (cells.rows.weighted(q) @ q)])
        to_slopes = np.array([cells.inverse @ cells.sum(x * part) for part in parts])
        mean_r = cells.sum(parts) / cells.sum(np.ones(len(q)))
        return TermSums(
            cells, cells.sum(parts * q), to_slopes, cells.sum(x * q), mean_r, cells.sum(q)
        )

    def polynomials(self, signs: Floats) -> Floats:
        """n0, n1, v0, v1 and v2 of `Draws`, by draw. The signs are draws × cells."""
        scores = [signs * q_r for q_r in self.q_r]
        for part, to_slopes in zip(scores, self.to_slopes, strict=True):
            part -= (signs @ to_slopes.T) @ self.q_x
        if fit_effects := self.cells.fit_effects:
            effects = fit_effects(np.vstack([signs * mean for mean in self.mean_r])) * self.q
            scores = [own - part for own, part in zip(scores, np.split(effects, 2), strict=True)]
        v0, half_v1, v2 = self.cells.thompson(scores)
        return np.vstack([self.q_r @ signs.T, v0, 2 * half_v1, v2])
