"""What the wild bootstraps share: from each draw's t* to p-values and intervals."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from panelse.common.messages import Note, blank_standard_errors, listed, suggest_methods
from panelse.common.records import record
from panelse.engine.batch import Floats
from panelse.methods.context import Context
from panelse.methods.resampling.base import Resampling
from panelse.methods.result import MethodResult

PAIRS = ((0, 0), (0, 1), (1, 1))  # of the restricted residual's two parts: δ⁰, δ¹ and δ²


@record
class Draws:
    """One term's bootstrap t-statistics, under whichever null lies δ from the estimate."""

    polynomials: Floats  # numerator n0 + n1·δ and variance v0 + v1·δ + v2·δ², by draw
    std_error: float

    def numerators(self, t: float) -> Floats:
        numerators: Floats = self.polynomials[0] + t * self.std_error * self.polynomials[1]
        return numerators

    def variances(self, t: float) -> Floats:
        distance = t * self.std_error
        _, _, v0, v1, v2 = self.polynomials
        variances: Floats = v0 + distance * (v1 + distance * v2)
        return variances

    @abstractmethod
    def p_value(self, t: float) -> float:
        """That of the null at which the sample's statistic is t."""

    def critical(self, sign: int, alpha: float) -> float:
        """The t at which, going outwards on one side, nulls begin to be rejected."""
        inside, outside = 0.0, 1.0
        while self.p_value(sign * outside) > alpha:
            inside, outside = outside, outside * 1.25
            if outside > 1e4:
                return np.nan
        for _ in range(36):
            middle = (inside + outside) / 2
            accepted = self.p_value(sign * middle) > alpha
            inside, outside = (middle, outside) if accepted else (inside, middle)
        return sign * inside if inside else np.nan


class WildBootstrap(Resampling):
    """A t-statistic from a sandwich, tested against draws that are made under the null."""

    takes_repair = False  # the draws' variances are not repaired

    def prepared(self, context: Context) -> Self:
        if not context.fit.is_ols:
            raise self.refusal(
                "it is for ordinary least squares only.", "Use jackknife or bootstrap."
            )
        return super().prepared(context)

    def linear_only(self, context: Context, column: MethodResult) -> MethodResult:
        """Without the terms on which no null can be imposed."""
        if not (names := [it for it in context.derived.terms if it in context.derived.nonlinear]):
            return column
        blank = np.where([it in names for it in context.derived.terms], np.nan, 1.0)
        text = f"{self.label} cannot impose a null on {listed(names)}, as it is not linear."
        notes = (*column.notes, blank_standard_errors(f"{text} See --se jackknife.", names))
        errors, statistics = column.std_error * blank, column.statistic * blank
        return replace(column, std_error=errors, statistic=statistics, notes=notes)

    def tested(
        self, context: Context, column: MethodResult, terms: Sequence[Draws], instead: str
    ) -> MethodResult:
        """The column with the draws' p-values and intervals. `instead` is a method to suggest."""
        alpha, draws = round(1 - column.level, 12), terms[0].polynomials.shape[1]

        def p_values(statistics: Floats) -> Floats:
            pairs = zip(terms, statistics, strict=True)
            return np.array([term.p_value(t) if np.isfinite(t) else np.nan for term, t in pairs])

        def interval() -> Floats:
            reach = [[term.critical(sign, alpha) for term in terms] for sign in (1, -1)]
            return np.array([column.estimate - side * column.std_error for side in np.array(reach)])

        pairs = zip(terms, column.statistic, strict=True)
        failed = max(int(np.sum(term.variances(t) <= 0)) for term, t in pairs)
        notes = list(column.notes)
        if failed:
            text = f"up to {failed:,} of {draws:,} draws had a negative variance, and are left out."
            advice = suggest_methods([instead], context.inference.asked)
            notes.append(Note(f"{self.label}: {text} {advice}"))
        return replace(
            column,
            df=None,
            covariance=None,
            own_p_value=p_values,
            own_interval=interval,
            details={"draws": draws, "failed_draws": failed},
            notes=tuple(notes),
        )
