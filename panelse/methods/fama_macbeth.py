"""Fama and MacBeth (1973), its corrections for serial correlation, and the Z2 statistic."""

from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from panelse.common.messages import Note, blank_standard_errors, listed
from panelse.engine.algebra import gram, lagged_products
from panelse.engine.batch import Dimension, Floats, Ints, dimension_name
from panelse.methods.base import Method, standard_errors
from panelse.methods.context import Context
from panelse.methods.fama_macbeth_fits import GroupFits, fit_groups
from panelse.methods.lagged import Lagged, bartlett, consecutive
from panelse.methods.result import COLUMNS, GroupTally, Heading, MethodResult


class FamaMacBeth(Method):
    """The estimate is the mean of the T periods' own, and V = Σ d·d' / (T(T−1)).

    d is a period's deviation from that mean. A term counts only the periods that estimate it.
    """

    name = "fm"
    about = "Fama–MacBeth: one fit for each period"
    robust_to = "time"
    roles: ClassVar[tuple[str, ...]] = ("time",)
    caption: ClassVar[str] = "FM"

    @property
    def heading(self) -> Heading:
        return f"Fama–MacBeth by {self.columns}", self.caption

    @property
    def phrase(self) -> str:
        return f"Fama–MacBeth by {COLUMNS}, {self.heading[1]}".removesuffix(", FM")

    def summed(self, context: Context) -> tuple[Dimension, ...]:
        return ()

    def fits(self, context: Context) -> GroupFits:
        (dimension,) = self.dimensions
        return fit_groups(context, dimension)

    def prepared(self, context: Context) -> Self:
        if context.sample.design.slopes:
            raise self.refusal(
                "it cannot absorb fixed effects with slopes.", "Write them as x:C(group)."
            )
        if context.derived.needs_pooled_fit:
            raise self.refusal("--margins need the pooled estimate.", "Use --se cluster.")
        fits = self.fits(context)
        if len(fits.groups) < 2 and context.sides:
            raise self.refusal(
                f"fewer than two groups of {self.columns} hold enough rows of both subsamples.",
                "Use --se cluster, or leave out --difference.",
            )
        if len(fits.groups) < 2 or np.isnan(fits.coefficients).all():
            raise self.refusal(
                f"fewer than two groups of {self.columns} can be fitted. Each needs more rows than "
                "coefficients, and regressors that vary and are not collinear.",
                "Use fewer regressors, or --se cluster.",
            )
        return super().prepared(context)

    def group_periods(self, context: Context) -> Ints:
        return context.rows.periods(self.dimensions[0])[self.fits(context).groups]

    def products(self, context: Context, deviations: Floats) -> Floats:
        return gram(deviations)

    def infer(self, context: Context) -> MethodResult:
        """Averages the estimates, terms × groups. Subclasses change `products` or `adjusted`."""
        fits = self.fits(context)
        estimate, deviations, counts = _averaged(fits.coefficients)
        divisors = np.where(counts > 1, counts * (counts - 1), np.nan)
        # Two terms have a covariance only if the same groups estimate both.
        has = np.isfinite(fits.coefficients).astype(np.float64)
        alike = has @ has.T == np.maximum.outer(counts, counts)
        covariance = np.where(alike, self.products(context, deviations) / divisors, np.nan)
        count = len(fits.groups)
        std_error = standard_errors(covariance.diagonal(), (1e-13 * estimate) ** 2)
        skipped = context.count(self.dimensions[0]) - count
        r2 = fits.r2[np.isfinite(fits.r2)]
        column = MethodResult(
            method=self.label,
            heading=self.heading,
            phrase=self.phrase,
            dimensions=self.dimensions,
            name=self.name,
            estimate=estimate,
            std_error=std_error,
            statistic=estimate / std_error,
            df=context.reference_df(np.where(counts > 1, counts - 1, np.nan)),
            n_obs=int(fits.sizes.sum()),
            level=context.inference.level,
            covariance=covariance,
            groups=GroupTally(
                self.columns, count, skipped, float(r2.mean()) if len(r2) else np.nan
            ),
        )
        column = self.adjusted(context, column)
        return replace(column, notes=self._notes(context, column, skipped))

    def adjusted(self, context: Context, column: MethodResult) -> MethodResult:
        return column

    def _notes(self, context: Context, column: MethodResult, skipped: int) -> tuple[Note, ...]:
        """What was skipped, and the terms that some or all groups could not estimate."""
        name, fits = dimension_name(self.dimensions[0]), self.fits(context)
        counts, used = np.isfinite(fits.coefficients).sum(axis=1), len(fits.groups)
        notes = []
        if skipped:
            text = (
                f"Fama–MacBeth skipped {skipped:,} of {used + skipped:,} {name} groups: too few "
                "rows, collinear regressors or no estimate. panelse groups shows each one's fit."
            )
            notes.append(Note(text, loss=True))
        if (partly := (counts > 0) & (counts < used)).any():
            pairs = zip(context.terms_at(partly), counts[partly], strict=True)
            each = listed((f"{term} in {count:,}" for term, count in pairs), limit=20)
            text = f"Of {used:,} {name} groups, Fama–MacBeth has an estimate for {each}."
            notes.append(Note(text))
        if absent := context.terms_at(counts == 0):
            text = (
                f"within each {name} it is constant, absorbed, a multiple of another regressor, or "
                "without its base level. The other terms take up its effect. Hide it with --drop."
            )
            notes.append(
                blank_standard_errors(
                    f"No Fama–MacBeth estimate for {listed(absent)}: {text}", absent
                )
            )
        undefined = context.terms_at(np.isnan(column.statistic) & (counts > 0))
        if isinstance(self, Z2) and (
            derived := [it for it in undefined if it not in context.fit.terms]
        ):
            text = f"{self.label} tests coefficients only, and not {listed(derived)}. See --se fm."
            notes.append(blank_standard_errors(text, derived))
            undefined = [it for it in undefined if it not in derived]
        if undefined:
            text = (
                f"{self.label} has no statistic for {listed(undefined)}: too few groups, "
                "no variation among them, or a group that is fitted exactly. "
                "panelse groups shows each one's fit."
            )
            notes.append(blank_standard_errors(text, undefined))
        return tuple(notes)


class _Averaged(NamedTuple):
    """Each term's mean and variance, over the groups that estimate it."""

    mean: Floats
    deviations: Floats  # terms × groups; 0 where a group lacks the term
    counts: Ints


def _averaged(values: Floats) -> _Averaged:
    has = ~np.isnan(values)
    counts = has.sum(axis=1)
    mean = np.where(has, values, 0.0).sum(axis=1) / np.where(counts > 0, counts, np.nan)
    return _Averaged(mean, np.where(has, values - mean[:, None], 0.0), counts)


class FamaMacBethByEntity(FamaMacBeth):
    """V = Σ d·d' / (N(N−1)), over the estimates of the N entities."""

    name = "fm-i"
    about = "one fit for each entity"
    robust_to = "firm"
    roles = ("entity",)


class FamaMacBethNeweyWest(FamaMacBeth, Lagged):
    """V = [Σ d·d' + Σw(l)·Σ(d_t·d'_{t+l} + transpose)] / (T(T−1))."""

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
    """A term's variance = that of fm × (1+θ)/(1−θ).

    θ is the correlation of its estimates in consecutive periods.
    """

    name = "fm-ar1"
    about = "fm variance × (1+θ)/(1−θ)"
    caption = "AR(1)"
    uses_periods = True

    def inflation(self, theta: Floats, counts: Ints) -> Floats:
        return (1 + theta) / (1 - theta)

    def adjusted(self, context: Context, column: MethodResult) -> MethodResult:
        estimates = self.fits(context).coefficients
        before, after = consecutive(estimates, self.group_periods(context))
        unpaired = np.isnan(before + after)
        _, before, pairs = _averaged(np.where(unpaired, np.nan, before))
        _, after, _ = _averaged(np.where(unpaired, np.nan, after))
        with np.errstate(all="ignore"):
            spread = np.sqrt(np.sum(before**2, axis=1) * np.sum(after**2, axis=1))
            theta = np.sum(before * after, axis=1) / spread
            theta[(pairs < 3) | (np.abs(theta) > 1 - 1e-12)] = np.nan  # two always correlate fully
            inflation = self.inflation(theta, np.isfinite(estimates).sum(axis=1))
            std_error = column.std_error * np.sqrt(inflation)
        statistic = column.estimate / std_error
        return replace(column, std_error=std_error, statistic=statistic, covariance=None)


class FamaMacBethFiniteAR1(FamaMacBethAR1):
    """A term's variance = that of fm × (1 + 2·Σ(1 − k/T)·θᵏ), for k = 1…T−1."""

    name = "fm-ar1-finite"
    about = "fm-ar1 for a finite series"
    caption = "finite AR(1)"

    def inflation(self, theta: Floats, counts: Ints) -> Floats:
        """Petersen's Table 7, with the division by T that its note omits."""
        lags = np.arange(1, counts.max())
        weights = np.maximum(1 - lags / counts[:, None], 0)
        inflation: Floats = 1 + 2 * np.sum(weights * theta[:, None] ** lags, axis=1)
        return inflation


class Z2(FamaMacBeth):
    """Z2 = the mean of the periods' classical t-statistics ÷ (their s.d. ÷ √T).

    It has no standard error.
    """

    name = "z2"
    about = "the mean of the periods' t-statistics"
    caption = "Z2"

    def adjusted(self, context: Context, column: MethodResult) -> MethodResult:
        with np.errstate(all="ignore"):
            mean, deviations, counts = _averaged(self.fits(context).t_statistics)
            z2 = mean / np.sqrt(np.sum(deviations**2, axis=1) / (counts * (counts - 1)))
        z2[~np.isfinite(z2)] = np.nan
        return replace(column, std_error=np.full_like(z2, np.nan), statistic=z2, covariance=None)


class Z2ByEntity(Z2):
    """Z2 = the mean of the entities' classical t-statistics ÷ (their s.d. ÷ √N)."""

    name = "z2-i"
    about = "the mean of the entities' t-statistics"
    robust_to = "firm"
    roles = ("entity",)
