"""The strength of the instruments: the F-statistic of those excluded, in each first stage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelse.methods.catalogue import usual_method
from panelse.methods.fama_macbeth import FamaMacBeth
from panelse.methods.shared.applying import run_methods
from panelse.methods.shared.context import Context
from panelse.methods.shared.method import Method
from panelse.methods.shared.wald import wald


def first_stage_statistics(
    context: Context, methods: Sequence[Method]
) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
    """The excluded instruments' F for each endogenous regressor, and that under each method.

    The first is under the `usual_method`.
    """
    usual = usual_method(context.sample.panel, methods)
    pooled = [replace(m, optional=True) for m in methods if not isinstance(m, FamaMacBeth)]
    by_method: dict[str, dict[str, float]] = {m.label: {} for m in [usual, *methods]}
    for name, (fit, excluded) in context.fit.first_stages.items():
        inference = replace(context.inference, dist="t")
        stage = Context(context.sample, fit, context.modelling, inference)
        columns = run_methods(stage, [usual, *pooled])[0]
        restrictions = np.eye(len(fit.terms))[excluded], np.zeros(len(excluded))
        for asked, found in by_method.items():
            found[name] = (
                wald(columns[asked], *restrictions).statistic if asked in columns else np.nan
            )
    return by_method[usual.label], by_method
