"""Each package's conventions, as --like follows them. docs/matching.md gives their sources."""

from collections.abc import Mapping
from dataclasses import field
from typing import Literal

from panelse.common.records import record


@record
class Conventions:
    """One package's small-sample rules. The defaults are panelse's own."""

    flags: Mapping[str, object] = field(default_factory=dict)  # set unless they are given too

    # What counts in K, the number of parameters.
    counts_nested_effects: bool = False  # the levels of a fixed effect nested in a cluster
    counts_nested_slopes: bool = False  # the slopes of such a fixed effect, as in firm[year]
    counts_levels_pairwise: bool = False  # less those that an earlier fixed effect makes redundant

    # Likelihood models.
    adjusts_likelihoods: bool = False  # by (n−1)/(n−K), as least squares is
    uses_expected_hessian: bool = False  # as the bread; only the probit's differs from the observed

    # Driscoll–Kraay and Newey–West take T/(T−1), T−1 degrees of freedom, and every effect in K.
    lags_count_periods: bool = False
    # --psd repair works on the slopes alone, in units of each regressor's s.d.
    repairs_standardised_slopes: bool = False


OWN = Conventions()

Package = Literal["reghdfe", "areg", "xtreg", "fixest"]

_IN_ALL = {"keep_degenerate": True}

PACKAGES: Mapping[Package, Conventions] = {
    "reghdfe": Conventions(
        flags={**_IN_ALL, "ssc": "min", "psd": "repair"},
        counts_nested_slopes=True,
        counts_levels_pairwise=True,
        repairs_standardised_slopes=True,
    ),
    "areg": Conventions(
        flags={**_IN_ALL, "keep_singletons": True},
        counts_nested_effects=True,
        counts_nested_slopes=True,
    ),
    "xtreg": Conventions(flags={**_IN_ALL, "keep_singletons": True}, counts_nested_slopes=True),
    "fixest": Conventions(
        flags={**_IN_ALL, "ssc": "min", "psd": "repair"},
        counts_nested_slopes=True,
        adjusts_likelihoods=True,
        uses_expected_hessian=True,
        lags_count_periods=True,
    ),
}
