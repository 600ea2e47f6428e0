"""The options that choose the estimator and its standard errors."""

import math
import numbers
from dataclasses import dataclass
from typing import Literal

from panelse.common import limits
from panelse.errors import UsageError
from panelse.options.conventions import OWN, PACKAGES, Conventions
from panelse.options.declaration import Form, OptionSet, Section, option

ModelName = Literal["ols", "gmm", "logit", "probit", "poisson", "ologit", "tobit"]
GmmWeights = Literal["robust", "cluster"]
Correction = Literal["each", "min", "none"]
Psd = Literal["blank", "repair"]
Distribution = Literal["auto", "t", "normal"]
WildWeights = Literal["rademacher", "webb"]
Package = Literal["reghdfe", "areg", "xtreg", "fixest"]  # those of `PACKAGES`
MODEL, ERRORS = Section.MODEL, Section.ERRORS


@dataclass(frozen=True)
class Modelling(OptionSet):
    model: ModelName = option("ols", MODEL, "The estimator. With instruments, ols is 2SLS.")
    left: float | None = option(
        None, MODEL, "tobit: censored at or below this. By default, 0; -inf for none.", "NUMBER"
    )
    right: float | None = option(None, MODEL, "tobit: censored at or above this.", "NUMBER")
    gmm_weights: GmmWeights = option("robust", MODEL, "GMM's weight matrix, and so Hansen's J.")
    margins: bool = option(False, MODEL, "logit, probit, poisson: show average marginal effects.")
    first_stage: bool = option(False, MODEL, "With instruments, show the first stages too.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.model != "tobit" and (self.left, self.right) != (None, None):
            raise UsageError("--left and --right go with --model tobit.")
        if not self.is_linear and self.gmm_weights != "robust":
            raise UsageError("--gmm-weights goes with --model gmm, or with instruments.")
        if self.margins and not self.bounds:
            raise UsageError("--margins goes with --model logit, probit or poisson.")
        if not self.censoring[0] < self.censoring[1]:
            raise UsageError("--left (0 unless given; -inf for none) must lie below --right.")

    @property
    def is_linear(self) -> bool:
        return self.model in ("ols", "gmm")

    @property
    def bounds(self) -> tuple[int, ...]:
        """In the models that absorb effects, the outcomes that only an infinite one would fit."""
        return {"poisson": (0,), "logit": (0, 1), "probit": (0, 1)}.get(self.model, ())

    @property
    def censoring(self) -> tuple[float, float]:
        return self.left or 0.0, math.inf if self.right is None else self.right


@dataclass(frozen=True)
class Inference(OptionSet):
    se: tuple[str, ...] = option(
        (), ERRORS, "Methods, as in cluster:firm or fm. See: panelse methods", "METHOD", Form.LIST
    )
    lags: int | None = option(
        None, ERRORS, "The lag of methods without one. By default, 2.", "L", bounds=(0, limits.LAGS)
    )
    ssc: Correction = option(
        "each", ERRORS, "Small-sample factors: each as R's sandwich, min as fixest."
    )
    psd: Psd = option("blank", ERRORS, "A negative variance: a blank cell, or a repaired matrix.")
    dist: Distribution = option("auto", ERRORS, "The distribution behind p-values and intervals.")
    level: float = option(0.95, ERRORS, "The confidence level.", "LEVEL")
    test: tuple[str, ...] = option(
        (), ERRORS, 'A Wald test under each method, as in "a = b, c = 0".', "TEST", Form.REPEATED
    )
    reps: int | None = option(None, ERRORS, "Random draws.", "N", bounds=(1, limits.REPS))
    seed: int = option(2011, ERRORS, "The seed of all random draws.", "N", bounds=(0, 2**63))
    wild_weights: WildWeights = option(
        "rademacher", ERRORS, "The wild bootstrap's weights; webb for very few clusters."
    )
    like: Package | None = option(None, ERRORS, "Follow another package's conventions.")

    def __post_init__(self) -> None:
        super().__post_init__()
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
