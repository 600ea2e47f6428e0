"""Notes on samples that are too small for a method to be trusted."""

from collections.abc import Sequence

from panelse.common.messages import Note, listed, remedy
from panelse.engine.batch import dimension_name
from panelse.methods.base import Method
from panelse.methods.context import Context

# Thompson (2011), section 5: what double-clustering and its lags need to hold their size.
FEW_CLUSTERS = 25
FEW_PERIODS = 50


def cautions(context: Context, methods: Sequence[Method]) -> list[Note]:
    """Notes where a method that ran leans on too few clusters or periods."""
    notes = []
    ran = {method.name for method in methods}
    analytic = [method for method in methods if not (method.resamples or method.name == "cr2")]
    clusters = dict.fromkeys(cluster for method in analytic for cluster in method.clusters)
    few = [cluster for cluster in clusters if context.count(cluster) < FEW_CLUSTERS]
    if few:
        counts = listed(f"{context.count(cluster)} {dimension_name(cluster)}" for cluster in few)
        cures = ["jackknife", "wild" if context.fit.is_ols else "bootstrap"]
        notes.append(Note(f"Only {counts} clusters: tests reject too often. {remedy(cures, ran)}"))
    lagged = [
        method.on_calendar(context)
        for method in analytic
        if method.uses_periods and method.lags != 0
    ]
    if lagged and (count := context.count(lagged[0].dimensions[-1])) <= FEW_PERIODS:
        cure = remedy(["block-jackknife"], ran)
        notes.append(Note(f"Lags with only {count} periods reject too often. {cure}"))
    return notes
