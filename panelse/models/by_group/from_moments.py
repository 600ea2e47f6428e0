"""Least squares in many groups at once, from each group's means and centred cross-products."""

from collections.abc import Callable

import numpy as np

from panelse.common.records import record
from panelse.engine.algebra import cholesky, inverse_transpose
from panelse.engine.batch import Floats, Ints, Mask
from panelse.engine.moments import GroupMoments, Moments
from panelse.models.collinearity import CANCELLING, INVOLVED


@record
class GroupedFit:
    coefficients: Floats  # terms × groups, any intercept last; NaN where a group has no estimate
    bread: Floats  # the diagonal of (X'WX)⁻¹, likewise
    solution: Floats  # coefficients that give the fitted values, with 0 for what is collinear
    residual_squares: Floats
    rank: Ints

    def std_errors(self, df: Ints) -> Floats:
        """Classical standard errors; NaN without degrees of freedom."""
        return np.sqrt(self.bread * self.residual_squares / np.where(df > 0, df, np.nan))


@record
class Rounding:
    """What storage in 32-bit floats may have done to the variables, group by group."""

    products: Callable[[], Floats]  # the mean products of the errors, over the whole sample
    sizes: Floats  # variables × groups: the norms before centring
    scales: Floats  # the same, over the sample's root mean square. An error is relative to it

    @staticmethod
    def of(
        products: Callable[[], Floats] | None, whole: Moments, raw: GroupMoments
    ) -> "Rounding | None":
        if products is None:
            return None
        typical = np.sqrt(whole.comoment.diagonal() / whole.weight + whole.mean**2)
        sizes = np.sqrt(np.einsum("iig->ig", raw.comoment) + raw.weight * raw.mean**2)
        return Rounding(products, sizes, sizes / np.where(typical, typical, 1.0)[:, None])

    def noise(self, variables: Ints, combinations: Floats) -> Floats:
        """The norm of the error in each combination, which come as variables × any × groups."""
        scaled = combinations * self.scales[variables, None]
        errors = self.products()[np.ix_(variables, variables)]
        squares = np.einsum("ikg,ikg->kg", scaled, np.tensordot(errors, scaled, 1))
        noise: Floats = np.sqrt(np.abs(squares))
        return noise

    def first_drowned(self, variables: Ints, combinations: Floats) -> Mask:
        """In each group, the first variable that is collinear with earlier ones up to rounding.

        Column j of `combinations` gives what is left of the jth variable, with a norm of 1.
        """
        cancelling = np.einsum("ig,ikg->kg", self.sizes[variables], np.abs(combinations))
        suspect: Mask = cancelling >= CANCELLING
        if not suspect.any():
            return suspect
        drowned = suspect & (self.noise(variables, combinations) >= 1)
        first: Mask = drowned & (np.cumsum(drowned, axis=0) == 1)
        return first


def constant_within(left: Floats, raw: GroupMoments) -> Mask:
    """Variables × groups: where `left`, of the raw sum of squares, is no more than rounding."""
    spread = np.einsum("iig->ig", raw.comoment)
    constant: Mask = left <= 1e-14 * spread + 1e-26 * raw.weight * raw.mean**2
    return constant


def r_squared(fit: GroupedFit, raw: GroupMoments, centred: bool) -> Floats:
    total = raw.comoment[-1, -1] + (0.0 if centred else raw.weight * raw.mean[-1] ** 2)
    r2: Floats = 1 - fit.residual_squares / np.where(total > 0, total, np.nan)
    return np.maximum(r2, 0.0)  # rounding can take it below


def fit_from_moments(
    moments: GroupMoments, variables: Ints, intercept: bool, flat: Mask, rounding: Rounding | None
) -> GroupedFit:
    """Least squares of the last variable on others. `flat` marks those constant up to rounding.

    With LL' the cross-products of the regressors and then the outcome, L's last row solves for
    the slopes. A collinear regressor's row of L gives, alike, its combination of the earlier ones.
    Those that take part in it are not identified either.
    """
    chosen = np.append(variables, -1)
    mean, varies = moments.mean[chosen], ~flat[chosen]
    products = moments.comoment[np.ix_(chosen, chosen)] * varies * varies[:, None]
    if not intercept:
        products += moments.weight * (mean * varies)[:, None] * (mean * varies)
    squares = np.einsum("iig->ig", products)
    sizes = squares.copy()
    while True:
        root, counts = cholesky(products, sizes)
        inverse_root = inverse_transpose(root[:-1, :-1])
        if not (rounding and (drowned := rounding.first_drowned(variables, inverse_root)).any()):
            break
        sizes[:-1][drowned] = np.inf  # against which nothing that is left of it counts
    slopes = np.einsum("ikg,kg->ig", inverse_root, root[-1, :-1])
    bread, lost = np.sum(inverse_root**2, axis=1), ~counts[:-1]
    if intercept:
        reach = np.einsum("ig,ikg->kg", mean[:-1], inverse_root)
        bread = np.vstack([bread, 1 / moments.weight + np.sum(reach**2, axis=0)])
        slopes = np.vstack([slopes, mean[-1] - np.sum(mean[:-1] * slopes, axis=0)])

    spread = np.sqrt(bread)
    for variable in np.flatnonzero(lost.any(axis=1)):
        groups = np.flatnonzero(lost[variable])
        shares = np.einsum("ikg,kg->ig", inverse_root[:, :, groups], root[variable, :-1][:, groups])
        norms = np.sqrt(squares[:-1, groups])
        # Rounding moves each share by no more than its norm times the root of the bread.
        slack = np.zeros((len(spread), len(groups)))
        if rounding:
            relation = np.zeros((len(variables), 1, len(mean[0])))
            relation[:, 0, groups] = -shares
            relation[variable, 0, groups] = 1.0
            slack = spread[:, groups] * rounding.noise(variables, relation)[0, groups]
        beyond = np.abs(shares) - slack[: len(shares)]
        involved = beyond * norms > INVOLVED * norms[variable]
        involved[variable] = True
        if intercept:
            level = mean[variable, groups] - np.sum(shares * mean[:-1, groups], axis=0)
            size = np.abs(mean[variable, groups]) + norms[variable] / moments.weight[groups] ** 0.5
            involved = np.vstack([involved, np.abs(level) - slack[-1] > INVOLVED * size])
        bread[:, groups] = np.where(involved, np.nan, bread[:, groups])
    coefficients = np.where(np.isnan(bread), np.nan, slopes)
    return GroupedFit(
        coefficients, bread, slopes, root[-1, -1] ** 2, counts[:-1].sum(axis=0) + intercept
    )
