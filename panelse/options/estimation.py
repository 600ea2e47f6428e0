"""The options that choose the estimator and its standard errors."""

import math
import numbers
from collections.abc import Mapping
from typing import Literal

from panelse.common import limits
from panelse.common.records import record
from panelse.errors import UsageError
from panelse.options.conventions import OWN, PACKAGES, Conventions, Package
from panelse.options.declaration import Form, OptionSet, Section, option
from panelse.options.models import MODELS, Model, ModelName, models_that

GmmWeights = Literal["robust", "cluster"]
Correction = Literal["each", "min", "none"]
Psd = Literal["blank", "repair"]
Distribution = Literal["auto", "t", "normal"]
WildWeights = Literal["rademacher", "webb"]
MODEL, ERRORS = Section.MODEL, Section.ERRORS
_WITH_MARGINS = models_that(lambda model: model.has_margins)
_CENSORED = models_that(lambda model: model.is_censored)


@record
class Modelling(OptionSet):
    model: ModelName = option(
        "ols",
        MODEL,
        "The estimator. With instruments in the formula, ols means two-stage least squares.",
    )
    left: float | None = option(
        None,
        MODEL,
        "For tobit, the outcome is censored at or below this value. By default, 0; -inf for "
        "no lower limit.",
        "NUMBER",
    )
    right: float | None = option(
        None, MODEL, "For tobit, the outcome is censored at or above this value.", "NUMBER"
    )
    gmm_weights: GmmWeights = option(
        "robust",
        MODEL,
        "Whether GMM's weight matrix, and so Hansen's J, is heteroskedasticity-robust or "
        "clustered.",
    )
    margins: bool = option(False, MODEL, f"Report average marginal effects, for {_WITH_MARGINS}.")
    first_stage: bool = option(
        False, MODEL, "With instruments, also report the first-stage regressions."
    )

    binscatter: str | None = option(
        None,
        MODEL,
        "In a plot, draw the outcome against this regressor, both after the other terms and the "
        "fixed effects.",
        "TERM",
    )
    bins: int = option(
        20, MODEL, "The number of bins of equal size in --binscatter.", "N", bounds=(2, limits.BINS)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.binscatter and self.model != "ols":
            raise UsageError("--binscatter is for ordinary least squares only.")
        if not self.kind.is_censored and (self.left, self.right) != (None, None):
            raise UsageError(f"--left and --right go with --model {_CENSORED}.")
        if not self.kind.is_linear and self.gmm_weights != "robust":
            raise UsageError("--gmm-weights goes with --model gmm, or with instruments.")
        if self.margins and not self.kind.has_margins:
            raise UsageError(f"--margins goes with --model {_WITH_MARGINS}.")
        if not self.censoring[0] < self.censoring[1]:
            raise UsageError("--left (0 unless given; -inf for none) must lie below --right.")

    @property
    def kind(self) -> Model:
        return MODELS[self.model]

    @property
    def censoring(self) -> tuple[float, float]:
        return self.left or 0.0, math.inf if self.right is None else self.right


@record
class Inference(OptionSet):
    se: tuple[str, ...] = option(
        (),
        ERRORS,
        "The standard errors to report, as in white cluster:firm fm. For the list, run: "
        "panelse methods",
        "METHOD",
        Form.LIST,
    )
    lags: int | None = option(
        None,
        ERRORS,
        "The lag length for thompson, dk, nw and the like, unless given as in dk:4. By default, 2.",
        "L",
        bounds=(0, limits.LAGS),
    )
    ssc: Correction = option(
        "each",
        ERRORS,
        "The small-sample correction. With each, a dimension uses its own number of clusters, as "
        "in R's sandwich. With min, all use the smallest, as in fixest.",
    )
    psd: Psd = option(
        "blank",
        ERRORS,
        "What to do when a variance is negative: leave the cell blank, or repair the matrix by "
        "setting negative eigenvalues to zero.",
    )
    keep_degenerate: bool = option(
        False,
        ERRORS,
        "Print the standard errors of terms whose scores the model forces to sum to zero within "
        "clusters, as other packages do. They are far too small.",
    )
    dist: Distribution = option(
        "auto",
        ERRORS,
        "The distribution for p-values and intervals. auto means t for linear models, and normal "
        "for likelihood models.",
    )
    level: float = option(0.95, ERRORS, "The level of confidence intervals.", "LEVEL")
    test: tuple[str, ...] = option(
        (),
        ERRORS,
        'Test linear restrictions jointly under each standard error, as in "a = b, c = 0". A --set '
        "or a C(ind) alone means that all its terms are zero.",
        "TEST",
        Form.REPEATED,
    )
    estimate: tuple[str, ...] = option(
        (),
        ERRORS,
        'Add a row that is a function of the coefficients, as in "total = a + a:b".',
        "NAME=EXPR",
        Form.NAMED,
    )
    reps: int | None = option(
        None,
        ERRORS,
        "The number of random draws: bootstrap replications in fit and diagnose, and simulated "
        "samples in the other commands.",
        "N",
        bounds=(1, limits.REPS),
    )
    seed: int = option(2011, ERRORS, "The seed of all random draws.", "N", bounds=(0, 2**63))
    wild_weights: WildWeights = option(
        "rademacher",
        ERRORS,
        "The wild bootstrap's weights. Use webb with about 10 clusters or fewer.",
    )
    like: Package | None = option(
        None,
        ERRORS,
        "Follow this package's conventions for degrees of freedom, singletons and negative "
        "variances.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(given := self.estimate, Mapping):
            self._set("estimate", tuple(f"`{name}` = {text}" for name, text in given.items()))
        if not (isinstance(self.level, numbers.Real) and 0 < self.level < 1):
            raise UsageError(f"--level lies between 0 and 1, as in 0.95, not {self.level}.")

    @property
    def asked(self) -> set[str]:
        """The names in --se, without their arguments."""
        return {text.partition(":")[0].strip().lower() for text in self.se}

    @property
    def conventions(self) -> Conventions:
        return PACKAGES[self.like] if self.like else OWN

    @property
    def default_lags(self) -> int:
        return 2 if self.lags is None else self.lags
