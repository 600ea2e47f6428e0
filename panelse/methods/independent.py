"""Methods that take the rows to be independent."""

from collections.abc import Iterable
from dataclasses import replace
from typing import ClassVar, Self

from panelse.engine.algebra import gram
from panelse.engine.batch import Floats, Grouping
from panelse.engine.blocks import ROWS, Block
from panelse.errors import NotApplicableError
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.methods.leverage.hat_matrix import Hat
from panelse.methods.leverage.residuals import Leverage, Spectrum
from panelse.methods.result import Heading, MethodResult
from panelse.methods.sandwich import Meat, Sandwich


class Classical(Method):
    """V = s²·B, with s² = Σw·e²/(n−K). For likelihood models and GMM, V = B."""

    name = "ols"
    about = "classical; equal error variances"
    robust_to = ""

    @property
    def heading(self) -> Heading:
        return "", self.title or "OLS"

    def prepared(self, context: Context) -> Self:
        return self if context.fit.is_ols else replace(self, title="Classical")

    def infer(self, context: Context) -> MethodResult:
        is_adjusted = context.fit.likelihood and context.conventions.adjusts_likelihoods
        if is_adjusted and context.inference.ssc != "none":
            return self.column(context, context.classical * (context.n - 1) / context.residual_df)
        return self.column(context, context.classical)


class White(Sandwich):
    """V = B·[c(row)·Σ u·u']·B' (White, 1980). For least squares that is HC1."""

    name = "white"
    about = "White (1980); unequal variances"
    robust_to = ""

    @property
    def heading(self) -> Heading:
        return "", "White"

    def meat(self, context: Context) -> Meat:
        return [(1, Block(ROWS))]


class HC0(White):
    """V = B·[Σ u·u']·B', whatever --ssc says."""

    name = "hc0"
    about = "White with no correction"

    @property
    def heading(self) -> Heading:
        return "", self.name.upper()

    @property
    def settings(self) -> set[str]:
        return set()

    def prepared(self, context: Context) -> Self:
        if context.fit.equations is None:
            raise self.refusal("it is for least squares only.", "Use white.")
        return self

    def small_sample(self, context: Context, grouping: Grouping) -> float:
        return 1.0


class HC1(HC0):
    """V = n/(n−K) · B·[Σ u·u']·B'."""

    name = "hc1"
    about = "hc0 × n/(n−K)"

    def small_sample(self, context: Context, grouping: Grouping) -> float:
        return context.n / context.residual_df


class HC2(HC0):
    """V = B·[Σ u·u'/(1−h)]·B', with h a row's leverage (MacKinnon and White, 1985)."""

    name = "hc2"
    about = "e²/(1−h), with h the leverage"
    power: ClassVar[float] = 0.5  # of 1−h, by which each residual is divided

    def prepared(self, context: Context) -> Self:
        if not context.fit.is_ols:
            raise self.refusal("it is for ordinary least squares only.", "Use white.")
        if (
            self.optional
            and context.sample.design.effects
            and self.name not in context.inference.asked
        ):
            raise NotApplicableError(
                f"With fixed effects, --se all leaves out {self.name}. Ask for it by name."
            )
        return self

    def blocks(self, context: Context) -> Iterable[Block]:
        return ()

    def infer(self, context: Context) -> MethodResult:
        if not (leverage := Leverage.of(context, ())):
            raise self.refusal(
                "the fixed effects other than the largest have too many levels.", "Use hc1."
            )
        covariances, certain = context.shared("leverage", lambda: leverage.fold(_covariances))
        if certain:
            raise self.refusal(
                f"the model fits {certain:,} of the rows exactly (leverage 1), as a dummy for one "
                "row does.",
                "Use hc1, or drop such rows.",
            )
        return self.column(context, covariances[self.power])


class HC3(HC2):
    """V = B·[Σ u·u'/(1−h)²]·B'."""

    name = "hc3"
    about = "e²/(1−h)²"
    power = 1.0


def _covariances(rows: Spectrum, hat: Hat) -> tuple[dict[float, Floats], int]:
    """Those of HC2 and HC3, and the rows of leverage 1 that bear on some term."""
    found = {power: gram(rows.adjusted(power)) for power in (HC2.power, HC3.power)}
    return found, int(rows.lost(hat).any(axis=0).sum())
