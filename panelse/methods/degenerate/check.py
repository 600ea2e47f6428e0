"""Which terms are degenerate in a dimension. The outcome plays no part, only the design.

Write an estimate as q'y, and let H be the hat matrix of the regressors and fixed effects. With C
clusters, and q_g the part of q in cluster g,

    κ = C/(C − 1) · (1 − Σ_g q_g'·H·q_g ÷ q'q)

is the share of the true variance that clustering finds, on average, if the errors are independent.
A term is degenerate where κ < 0.25.

A large sample is first judged by its thinned rows, which settle the terms that lie far from the
limit. Only the others take passes over all the rows.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from panelse.engine.algebra import gram, orthonormal
from panelse.engine.batch import Batch, Dimension, Floats, Ints, Mask
from panelse.engine.rows import Rows
from panelse.engine.thinning import UNIT, thinned_rows
from panelse.errors import DataError
from panelse.fixed_effects.absorbing import effects_solver, needed_effects
from panelse.fixed_effects.rough import solve_roughly
from panelse.methods.context import Context
from panelse.methods.degenerate.fitted_share import EffectsShare, by_regressors, cluster_masses

_LEAST_KAPPA = 0.25
_SEVERAL = 3
_MARGIN = 0.05  # of κ, by which the thinned rows must clear the limit


def degenerate_terms(context: Context, dimension: Dimension) -> Mask:
    """For each reported term, whether its κ is below the limit."""
    key = "degenerate", dimension, context.derived.terms
    return context.shared(key, lambda: _check_of(context).verdicts(dimension))


def is_spread(context: Context, dimension: Dimension) -> Mask:
    """The degenerate terms that have three effective clusters or more: 1/Σ(q_g'q_g)² ≥ 3."""

    def compute() -> Mask:
        found, check = degenerate_terms(context, dimension).copy(), _check_of(context)
        masses = cluster_masses(_mapped(check.rows, check.loadings[found]), dimension)
        found[found.copy()] = np.sum(masses**2, axis=1) <= 1 / _SEVERAL + 1e-9
        return found

    return context.shared(("spread", dimension, context.derived.terms), compute)


def _check_of(context: Context) -> "_Check":
    return context.shared(("design check", context.derived.terms), lambda: _Check(context))


class _Check:
    """The hat matrix and each term's q, as maps of the rows of the fit's `WeightedForm`."""

    def __init__(self, context: Context) -> None:
        fit, self.context = context.fit, context
        self.rows, self.effects = fit.weighted_form.rows(), context.sample.design.absorbed
        root = np.linalg.cholesky(fit.weighted_form.inverse)
        directions = np.nan_to_num(context.derived.carry(fit.jacobian)) @ root
        norms = np.linalg.norm(directions, axis=1)
        self.terms = np.flatnonzero(norms)  # an estimate without a value has no q
        self.width = len(fit.terms)  # further columns, those of margins, lie in the fixed effects
        self.basis = root.T[: self.width]  # gives U
        self.loadings = directions / np.where(norms, norms, 1.0)[:, None] @ root.T  # give each q

    def verdicts(self, dimension: Dimension) -> Mask:
        clusters, doubted = self.context.count(dimension), self.terms
        least = _LEAST_KAPPA * (clusters - 1) / clusters - 1e-9  # of q'q that must be left unfitted
        is_degenerate = np.zeros(len(self.loadings), dtype=bool)
        if len(doubted) and self._thinned:
            is_sound, is_degenerate[doubted] = self._thinned.verdicts(
                dimension, least, self._cuts_across(dimension)
            )
            doubted = doubted[~is_sound & ~is_degenerate[doubted]]
        if len(doubted):
            is_degenerate[doubted] = self._from_all_rows(doubted, dimension, least)
        return is_degenerate

    def _cuts_across(self, dimension: Dimension) -> bool:
        """Whether the fixed effects can fit any of q_g. Those nested in the clusters cannot."""
        context = self.context
        effects, is_in_effects = context.sample.design.effects, self.width < len(self.basis.T)
        return is_in_effects or not all(context.nested(effect, dimension) for effect in effects)

    def _from_all_rows(self, terms: Ints, dimension: Dimension, least: float) -> Mask:
        both = _mapped(self.rows, np.vstack([self.basis, self.loadings[terms]]))
        room = 1 - least - by_regressors(both, self.width, len(terms), dimension)
        is_sound = room > 0
        if is_sound.any() and self._cuts_across(dimension):
            share = EffectsShare(
                lambda some: _mapped(self.rows, self.loadings[some]),
                self.context.shared("solver", lambda: effects_solver(self.rows, self.effects)),
                dimension,
            )
            is_sound[is_sound] = share.is_below(terms[is_sound], room[is_sound])
        return ~is_sound

    @cached_property
    def _thinned(self) -> "_Thinned | None":
        if (rows := thinned_rows(self.rows)) is None:
            return None
        try:
            return _Thinned(rows, self.effects, self.basis, self.loadings[self.terms])
        except DataError:  # so few rows link the fixed effects too weakly to solve for them
            return None


class _Thinned:
    """Bounds on the unfitted share of q'q, from the thinned rows.

    Fewer rows are easier to fit, so what they leave unfitted is on average a lower bound. Whatever
    part of q'q they lack, as of an outlier or a lone treated firm, counts against either verdict.
    """

    def __init__(
        self, rows: Rows, effects: tuple[Dimension, ...], basis: Floats, loadings: Floats
    ) -> None:
        self.solve = partial(solve_roughly, dimensions=needed_effects(rows, effects))
        rows = rows.map(self.solve(rows).remove) if effects else rows
        self.influence = _mapped(rows, loadings)
        x, q = _mapped(rows, basis).read(0), self.influence.read(0).values
        whitening = orthonormal(gram(x.values, x.weights), np.ones(len(basis)))
        self.rows = rows.map(lambda batch: batch.with_values(np.vstack([whitening @ x.values, q])))
        self.width, self.count = len(whitening), len(q)
        by_unit = cluster_masses(self.influence, UNIT)
        self.mass = by_unit.sum(axis=1)  # 1, if these rows stand for q'q
        self.error = np.linalg.norm(by_unit, axis=1)  # of that, from drawing the units

    def verdicts(self, dimension: Dimension, least: float, cuts_across: bool) -> tuple[Mask, Mask]:
        """The terms that are surely sound, and those that are surely degenerate."""
        left = self.mass - by_regressors(self.rows, self.width, self.count, dimension)
        room = left - np.maximum(3 * self.error, _MARGIN) - least * np.maximum(self.mass, 1)
        is_sound = room > 0
        if cuts_across and is_sound.any():
            share = EffectsShare(self._influence_of, self.solve, dimension)
            try:
                is_sound[is_sound] = share.is_below(np.flatnonzero(is_sound), room[is_sound], 16)
            except DataError:
                is_sound[:] = False
        most = left + np.abs(1 - self.mass)
        if (most < least - _MARGIN).any():  # each unit fits itself more than it does among all rows
            most += by_regressors(self.rows, self.width, self.count, UNIT)
        return is_sound, most < least - _MARGIN

    def _influence_of(self, terms: Ints) -> Rows:
        return self.influence.map(lambda batch: batch.with_values(batch.values[terms]))


def _mapped(rows: Rows, matrix: Floats) -> Rows:
    def product(batch: Batch) -> Batch:
        return batch.with_values(matrix @ batch.values)

    return replace(rows, in_loop=True).map(product)
