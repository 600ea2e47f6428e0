"""Advises which standard error to report, following Thompson's sections 4 and 5."""

import math
from collections.abc import Sequence

import numpy as np

from panelse.common.messages import listed, suggest_methods
from panelse.common.records import record
from panelse.diagnostics.dependence import Clustering, Persistence
from panelse.engine.batch import Mask, dimension_name
from panelse.methods.running import FEW_CLUSTERS
from panelse.options import Inference
from panelse.panel.roles import Panel

_SIZE = 0.01  # of White's test, shared among the terms
_MATERIAL = 1.2  # a rise in the variance; about 10% in the standard error


@record
class Advice:
    method: str
    reasons: list[str]


def _matters(found: Clustering) -> Mask:
    return (found.p_value < _SIZE / len(found.p_value)) & (found.inflation > _MATERIAL)


def _lasts(found: Persistence) -> Mask:
    """Whether a term's scores persist.

    They do if regressor and error both do, which is easier to see.
    """
    noise = 1 / math.sqrt(found.periods)
    both = (found.regressors > 1.96 * noise) & (found.residual > 1.96 * noise)
    return (found.across > 2.33 * noise) | (both & (found.across > 0))


def advise(
    terms: Sequence[str],
    clusterings: Sequence[Clustering],
    persistence: Persistence | None,
    panel: Panel,
    inference: Inference,
) -> Advice:
    """The recommended method and the reasons for it, by the rules in docs/simulations.md."""
    names = np.array(terms)
    needed = [found for found in clusterings if _matters(found).any()]
    if not needed:  # two dimensions that overlap each add little to the other
        needed = [f for f in clusterings if (f.p_value < 1e-6).any() and (f.moulton > 2).any()]
        needed = sorted(needed, key=lambda found: len(found.sizes))[:1]
    reasons = [_reason(found, names, found in needed) for found in clusterings]
    columns = "+".join(dimension_name(found.dimension) for found in needed)
    method = f"cluster:{columns}" if needed else "white"
    if not needed:
        reasons.append(
            "Clustering that is not needed makes standard errors noisier, and tests reject more "
            "often."
        )

    timely = next((found for found in needed if found.dimension == panel.time), None)
    if timely and persistence and (lasting := _lasts(persistence) & _matters(timely)).any():
        reasons.append(
            f"The common shocks to {listed(names[lasting])} last beyond one period, which "
            "clustering by time misses."
        )
        if not {found.dimension for found in needed} <= {panel.entity, panel.time}:
            reasons.append("No method here allows for that and for a third dimension at once.")
        elif panel.entity:
            method = "block-jackknife"
            reasons.append(
                "The block jackknife allows for that, at the cost of wider intervals. Even so, "
                "it rejects too often if the shocks last a fifth of the sample."
            )
        else:
            method = f"dk:{max(inference.default_lags, 1)}"
            reasons.append(
                "Tests based on lags reject too often. For block-jackknife, pass --entity COLUMN."
            )
    elif few := [found for found in needed if len(found.sizes) < FEW_CLUSTERS]:
        counts = listed(f"{len(found.sizes)} {dimension_name(found.dimension)}" for found in few)
        advice = suggest_methods(["jackknife", "wild"], inference.asked)
        reasons.append(f"With only {counts} clusters its tests reject too often. {advice}")
    return Advice(method, reasons)


def _reason(found: Clustering, names: np.ndarray, needed: bool) -> str:
    name = dimension_name(found.dimension)
    if not needed:
        return f"Clustering by {name} adds little here, so it is optional."
    if not (terms := _matters(found)).any():
        return f"Scores covary within {name}, which covers the other dimensions too."
    rise = math.sqrt(found.inflation[terms].max())
    return (
        f"Scores of {listed(names[terms])} covary within {name}: clustering by it makes a "
        f"standard error up to {rise:.1f} times as large."
    )
