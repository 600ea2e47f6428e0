"""Fama and MacBeth (1973), its corrections for serial correlation, and the Z2 statistic."""

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from panelse.engine.batch import Floats, Ints, dimension_name
from panelse.engine.sums import gram, lagged_products
from panelse.methods.column import Column, Groups, Heading
from panelse.methods.context import Context
from panelse.methods.group_fits import GroupFits, fit_groups
from panelse.methods.lagged import Lagged, bartlett, consecutive
from panelse.methods.method import Method
from panelse.methods.variance import standard_errors
from panelse.wording import Note, listed


class FamaMacBeth(Method):
    name = "fm"
    about = "Fama–MacBeth: one fit for each period"
    robust_to = "time"
    roles: ClassVar[tuple[str, ...]] = ("time",)
    caption: ClassVar[str] = "FM"

    @property
    def heading(self) -> Heading:
        return f"Fama–MacBeth by {self.columns}", self.caption

    def fits(self, context: Context) -> GroupFits:
        (dimension,) = self.dimensions
        return context.shared(("fits", dimension), lambda: fit_groups(context, dimension))

    def settled(self, context: Context) -> Self:
        fits = self.fits(context)
        if len(fits.groups) < 2 or np.isnan(fits.coefficients).all():
            raise self.refusal(
                f"fewer than two groups of {self.columns} can be fitted. Each needs more rows than "
                "coefficients, and regressors that vary and are not collinear."
            )
        return super().settled(context)

    def group_periods(self, context: Context) -> Ints:
        return context.rows.periods(self.dimensions[0])[self.fits(context).groups]

    def products(self, context: Context, deviations: Floats) -> Floats:
        return gram(deviations)

    def infer(self, context: Context) -> Column:
        fits = self.fits(context)
        count, estimate = len(fits.groups), fits.coefficients.mean(axis=1)
        deviations = fits.coefficients - estimate[:, None]
        covariance = self.products(context, deviations) / (count * (count - 1))
        std_error = standard_errors(covariance.diagonal(), (1e-13 * estimate) ** 2)[0]
        skipped = context.count(self.dimensions[0]) - count
        r2 = fits.r2[np.isfinite(fits.r2)]
        column = Column(
            method=self.label,
            heading=self.heading,
            phrase=self.phrase.removesuffix(", FM"),
            estimate=estimate,
            std_error=std_error,
            statistic=estimate / std_error,
            df=context.reference_df(count - 1),
            n_obs=fits.n_obs,
            level=context.inference.level,
            covariance=covariance,
            groups=Groups(self.columns, count, skipped, float(r2.mean()) if len(r2) else np.nan),
        )
        column = self.adjusted(context, column)
        return replace(column, notes=self._notes(context, column, skipped))

    def adjusted(self, context: Context, column: Column) -> Column:
        return column

    def _notes(self, context: Context, column: Column, skipped: int) -> tuple[Note, ...]:
        name, terms = dimension_name(self.dimensions[0]), np.array(context.fit.terms)
        constant = np.isnan(column.estimate)
        undefined = np.isnan(column.statistic) & ~constant
        notes = []
        if skipped:
            notes.append(
                f"Fama–MacBeth skipped {skipped:,} of {context.count(self.dimensions[0]):,} {name} "
                "groups: too few rows, collinear regressors or no estimate."
            )
        if constant.any():
            notes.append(
                f"No Fama–MacBeth estimate for {listed(terms[constant])}: constant within each "
                f"{name}, or absorbed there."
            )
        if undefined.any():
            notes.append(
                f"{self.label} has no statistic for {listed(terms[undefined])}: too few groups, "
                "no variation among them, or a group that is fitted exactly."
            )
        return tuple(Note(text, loss=True) for text in notes)


class FamaMacBethByEntity(FamaMacBeth):
    name = "fm-i"
    about = "one fit for each entity"
    robust_to = "firm"
    roles = ("entity",)


class FamaMacBethNeweyWest(FamaMacBeth, Lagged):
    name = "fm-nw"
    about = "fm with Newey–West on the estimates"
    argument = "lag"
    uses_periods = True

    @property
    def heading(self) -> Heading:
        return super().heading[0], f"NW L={self.lags}"

    def products(self, context: Context, deviations: Floats) -> Floats:
        periods, kernel = self.group_periods(context), bartlett(self.lags or 0)
        return gram(deviations) + lagged_products(deviations, periods, kernel)


class FamaMacBethAR1(FamaMacBeth):
    name = "fm-ar1"
    about = "fm variance × (1+θ)/(1−θ)"
    caption = "AR(1)"
    uses_periods = True

    def inflation(self, theta: Floats, count: int) -> Floats:
        return (1 + theta) / (1 - theta)

    def adjusted(self, context: Context, column: Column) -> Column:
        fits = self.fits(context)
        before, after = consecutive(fits.coefficients, self.group_periods(context))
        theta = np.full(len(before), np.nan)
        with np.errstate(all="ignore"):
            if before.shape[1] >= 3:  # two pairs always correlate perfectly
                before, after = (b - b.mean(axis=1, keepdims=True) for b in (before, after))
                spread = np.sqrt(np.sum(before**2, axis=1) * np.sum(after**2, axis=1))
                theta = np.sum(before * after, axis=1) / spread
            theta[np.abs(theta) > 1 - 1e-12] = np.nan
            std_error = column.std_error * np.sqrt(self.inflation(theta, len(fits.groups)))
        statistic = column.estimate / std_error
        return replace(column, std_error=std_error, statistic=statistic, covariance=None)


class FamaMacBethFiniteAR1(FamaMacBethAR1):
    name = "fm-ar1-finite"
    about = "fm-ar1 for a finite series"
    caption = "finite AR(1)"

    def inflation(self, theta: Floats, count: int) -> Floats:
        """Petersen's Table 7, with the division by T that its note omits."""
        lags = np.arange(1, count)
        inflation: Floats = 1 + 2 * (theta[:, None] ** lags) @ (1 - lags / count)
        return inflation


class Z2(FamaMacBeth):
    name = "z2"
    about = "the mean of the periods' t-statistics"
    caption = "Z2"

    def adjusted(self, context: Context, column: Column) -> Column:
        t = self.fits(context).t_statistics
        with np.errstate(all="ignore"):
            z2 = t.mean(axis=1) / (t.std(axis=1, ddof=1) / np.sqrt(t.shape[1]))
        z2[~np.isfinite(z2)] = np.nan
        return replace(column, std_error=np.full_like(z2, np.nan), statistic=z2, covariance=None)


class Z2ByEntity(Z2):
    name = "z2-i"
    about = "the mean of the entities' t-statistics"
    robust_to = "firm"
    roles = ("entity",)
