"""The table of models: all that the rest of the program knows of each one.

It stands among the options because they are checked against it before any estimator is imported.
"""

from collections.abc import Callable, Mapping
from typing import Literal

from panelse.common.messages import listed
from panelse.common.records import record


@record
class Model:
    title: str  # as a table names it
    # A function from a sample and the options to a `Fit`, as module:function in panelse.models.
    # It is imported only when it runs, because SciPy is slow to import.
    estimator: str
    is_linear: bool = False  # it takes instruments, and an offset is subtracted from its outcome
    absorbs_effects: bool = True
    has_margins: bool = False
    # The ends of the outcome's range, lowest first, which only an infinite index would fit.
    # Rows that a fixed effect or a dummy pushes to one of them are separated, and so are dropped.
    bounds: tuple[int, ...] = ()
    is_censored: bool = False  # at --left and --right
    has_cuts: bool = False  # between the outcome's categories, in place of the intercept
    extra_terms: tuple[str, ...] = ()  # reported after the regressors
    # What two groups would share in one stacked model, which rules out --difference.
    shared_by_groups: str | None = None


ModelName = Literal["ols", "gmm", "logit", "probit", "poisson", "ologit", "tobit"]

MODELS: Mapping[ModelName, Model] = {
    "ols": Model("OLS", "linear:fit_linear", is_linear=True),
    "gmm": Model("Two-step GMM", "gmm:fit_gmm", is_linear=True),
    "logit": Model("Logit", "likelihood.binary:fit_logit", has_margins=True, bounds=(0, 1)),
    "probit": Model("Probit", "likelihood.binary:fit_probit", has_margins=True, bounds=(0, 1)),
    "poisson": Model("Poisson", "likelihood.poisson:fit_poisson", has_margins=True, bounds=(0,)),
    "ologit": Model(
        "Ordered logit",
        "likelihood.ordered:fit_ordered",
        absorbs_effects=False,
        has_cuts=True,
        shared_by_groups="their cuts",
    ),
    "tobit": Model(
        "Tobit",
        "likelihood.tobit:fit_tobit",
        absorbs_effects=False,
        is_censored=True,
        extra_terms=("log_sigma",),
        shared_by_groups="σ",
    ),
}


def models_that(test: Callable[[Model], bool]) -> str:
    """Their names for a message, as in "logit, probit or poisson"."""
    return listed([name for name, model in MODELS.items() if test(model)], last="or")
