"""The base class of every method, and the step from variances to standard errors."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from panelse.common.messages import Note, blank_standard_errors, listed, suggest_methods
from panelse.common.records import record
from panelse.engine.batch import Dimension, Floats, Mask, dimension_name
from panelse.engine.blocks import Block
from panelse.errors import NotApplicableError, UsageError
from panelse.methods.context import Context
from panelse.methods.degenerate.check import degenerate_terms
from panelse.methods.result import Heading, MethodResult


@record
class Method(ABC):
    """One way to get standard errors. A subclass says what it needs, and implements `infer`."""

    name: ClassVar[str]
    about: ClassVar[str]
    robust_to: ClassVar[str]  # of "firm", "time" and "persistent"
    # What follows the colon in --se, and the panel's dimensions that the method takes.
    argument: ClassVar[str] = ""  # or "columns", "lag", "lag or auto", "blocks or auto"
    roles: ClassVar[tuple[str, ...]] = ()  # of "entity" and "time"
    uses_periods: ClassVar[bool] = False
    resamples: ClassVar[bool] = False
    is_in_all: ClassVar[bool] = True
    takes_one_series: ClassVar[bool] = False  # and so can do without an entity
    takes_repair: ClassVar[bool] = True  # by --psd repair

    dimensions: tuple[Dimension, ...] = ()
    lags: int | None = None  # None stands for auto, where a lag is taken
    time_blocks: int | None = None  # None stands for the default, where blocks are taken
    is_auto: bool = False  # the data choose each term's blocks
    optional: bool = False  # offered by default or by `all`, so left out where it cannot run
    title: str | None = None
    names_columns: bool = False  # in its heading, as the table also clusters on other columns

    @property
    def label(self) -> str:
        """The method as --se spells it, such as dk:3."""
        if self.argument == "columns":
            return f"{self.name}:{self.columns}"
        if self.argument:
            return f"{self.name}:{'auto' if self.lags is None else self.lags}"
        return self.name

    @property
    def settings(self) -> set[str]:
        """The method-specific options, such as --lags, that this method uses."""
        return {"lags"} if "lag" in self.argument else set()

    @property
    def columns(self) -> str:
        return "+".join(map(dimension_name, self.dimensions))

    @property
    def heading(self) -> Heading:
        return "", self.label

    def titled(self, setting: str) -> str:
        return f"{self.columns}, {setting}" if self.names_columns else setting

    @property
    def phrase(self) -> str:
        """For a table's legend. `COLUMNS` stands for the names or labels of its dimensions."""
        return ", ".join(filter(None, self.heading))

    @property
    def clusters(self) -> tuple[Dimension, ...]:
        """The dimensions whose groups the method takes to be independent."""
        return self.dimensions

    def summed(self, context: Context) -> tuple[Dimension, ...]:
        """The dimensions in which it sums scores, and so fails for a term that is degenerate."""
        return self.clusters

    def failing(self, context: Context, dimension: Dimension) -> Mask:
        """The terms for which it fails because they are degenerate in this dimension."""
        if dimension in self.summed(context) and context.derived.terms:
            return degenerate_terms(context, dimension)
        return np.zeros(len(context.derived.terms), dtype=bool)

    def withholds(self, context: Context) -> bool:
        """Whether such terms get no standard error."""
        return not context.inference.keep_degenerate

    def withheld(self, context: Context) -> Mask:
        withheld = np.zeros(len(context.derived.terms), dtype=bool)
        for dimension in self.clusters if self.withholds(context) else ():
            withheld |= self.failing(context, dimension)
        return withheld

    def on_calendar(self, context: Context) -> Self:
        """The method with periods in place of dates, if it takes lags and the two differ."""
        months = context.sample.panel.months
        if not (months and self.uses_periods):
            return self
        return replace(self, dimensions=(*self.dimensions[:-1], months))

    def prepared(self, context: Context) -> Self:
        """Checks that the method can run, and sets what the data decide, such as an :auto lag."""
        for dimension in self.clusters:
            if context.count(dimension) < 2:
                raise self.refusal(
                    f"{dimension_name(dimension)} has one value in the rows used, and clustering "
                    "needs at least two.",
                    "Cluster on another column, or widen --where.",
                )
        return self

    def check_series(self, context: Context) -> None:
        """Refuses to run without an entity, unless the rows are one time series."""
        if len(self.dimensions) == 1 and context.count(self.dimensions[0]) < context.n:
            raise UsageError(
                f"{self.name} needs to know the entity column, as some period has several rows. "
                "Pass --entity COLUMN."
            )

    def blocks(self, context: Context) -> Iterable[Block]:
        """The blocks that `infer` will ask for, so that all methods share one pass."""
        return ()

    @abstractmethod
    def infer(self, context: Context) -> MethodResult: ...

    def refusal(self, reason: str, advice: str) -> NotApplicableError:
        return NotApplicableError(f"{self.label} cannot run: {reason}", advice)

    def df(self, context: Context) -> int:
        counts = [context.count(cluster) for cluster in self.clusters]
        return min(counts) - 1 if counts else context.residual_df

    def column(
        self,
        context: Context,
        covariance: Floats,
        rounding: Floats | float = 0.0,
        notes: Sequence[Note] = (),
    ) -> MethodResult:
        """The result, from a covariance matrix of the coefficients.

        A variance within `rounding` of zero is noise, and no basis for a t-statistic.
        """
        covariance = (covariance + covariance.T) / 2
        is_repairing = self.takes_repair and context.inference.psd == "repair"
        fixed = _repaired(context, covariance) if is_repairing else None
        if fixed is not None:
            covariance = fixed
            notes = [*notes, Note(f"{self.label} is repaired (†): negative eigenvalues set to 0.")]
        floor = np.fmax(rounding, 1e-15 * np.abs(covariance.diagonal()))
        covariance = context.derived.covariance(covariance)
        column = self.term_by_term(context, covariance.diagonal(), floor, notes)
        return replace(column, covariance=covariance, repaired=fixed is not None)

    def term_by_term(
        self,
        context: Context,
        variances: Floats,
        rounding: Floats | float = 0.0,
        notes: Sequence[Note] = (),
    ) -> MethodResult:
        """The result, from the variances of the reported terms without their covariances."""
        withheld = self.withheld(context)
        variances = np.where(np.isnan(context.derived.estimates) | withheld, np.nan, variances)
        floor = context.derived.rounding(np.maximum(rounding, 1e-20 * context.classical.diagonal()))
        std_error, estimates = standard_errors(variances, floor), context.derived.estimates
        notes = [*notes, *self._lacking(context, variances, floor)]
        return MethodResult(
            method=self.label,
            heading=self.heading,
            phrase=self.phrase,
            dimensions=self.dimensions,
            name=self.name,
            estimate=estimates,
            std_error=std_error,
            statistic=estimates / std_error,
            df=context.reference_df(self.df(context)),
            n_obs=context.n,
            level=context.inference.level,
            withheld=withheld,
            notes=tuple(notes),
        )

    def _lacking(self, context: Context, variances: Floats, floor: Floats) -> Iterator[Note]:
        asked = context.inference.asked
        asked |= {"dka"} if "all" in asked else set()
        if negative := context.terms_at(variances < -floor):
            text = f"{self.label} gives {listed(negative)} a negative variance."
            safer = ["dka" if self.uses_periods else "cluster-max", "jackknife"]
            text += f" {suggest_methods(safer, asked)}"
            if context.inference.psd != "repair" and self.takes_repair:
                text += " Or pass --psd repair."
            yield blank_standard_errors(text, negative)
        if zero := context.terms_at(np.abs(variances) <= floor):
            text = (
                "a variance of zero, because the model fits each cluster's sum exactly. Hide it "
                "with --drop."
            )
            yield blank_standard_errors(f"{self.label} gives {listed(zero)} {text}", zero)


def _repaired(context: Context, covariance: Floats) -> Floats | None:
    if not context.conventions.repairs_standardised_slopes:
        return repair(covariance)
    # Among the slopes alone, in units of each regressor's s.d. before fixed effects are removed.
    fit, sample = context.fit, context.sample
    positions = [sample.design.names.index(term) for term in fit.terms[: fit.slopes]]
    spread = np.sqrt(sample.moments.comoment.diagonal()[positions])
    units = np.outer(spread, spread) if spread.all() else 1.0
    if not positions or (part := repair(covariance[: fit.slopes, : fit.slopes] * units)) is None:
        return None
    repaired = covariance.copy()
    repaired[: fit.slopes, : fit.slopes] = part / units
    return repaired


def standard_errors(variances: Floats, floor: Floats | float) -> Floats:
    """Square roots of the variances. NaN where one is negative, or within rounding of zero."""
    return np.sqrt(np.where(variances > floor, variances, np.nan))


def least_eigenvalue(matrix: Floats) -> float:
    """The smallest eigenvalue of the matrix scaled to a unit diagonal, which is free of units."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1.0
    return float(np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0])


def repair(covariance: Floats) -> Floats | None:
    """Negative eigenvalues set to zero (Cameron, Gelbach and Miller); None if there are none."""
    if (known := np.isfinite(covariance.diagonal())).any() and not known.all():
        if (part := repair(covariance[np.ix_(known, known)])) is None:
            return None
        whole = covariance.copy()
        whole[np.ix_(known, known)] = part
        return whole
    if np.isnan(covariance).any() or least_eigenvalue(covariance) > -1e-10:
        return None
    # Large entries first, and only the change added: both keep the digits of small variances.
    order = np.argsort(-np.abs(covariance.diagonal()))
    values, vectors = np.linalg.eigh(covariance[np.ix_(order, order)])
    vectors = vectors[np.argsort(order)]
    repaired: Floats = covariance - (vectors * np.minimum(values, 0)) @ vectors.T
    return repaired
