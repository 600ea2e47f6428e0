"""One regression from top to bottom."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from panelse.errors import within
from panelse.formula.restrictions import Hypothesis
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.models.fit import fit_model
from panelse.options import Modelling
from panelse.postestimation.binscatter import binscatter
from panelse.postestimation.first_stage import first_stages
from panelse.postestimation.maps import with_maps
from panelse.regression.common_regressors import find_common_regressors
from panelse.regression.difference import estimate_difference
from panelse.regression.gathering import estimate, gather, infer
from panelse.regression.results import DIFFERENCE, ModelResult
from panelse.sample.plan import Plan
from panelse.sample.sampler import Loaded, Sampler


class Regression(NamedTuple):
    results: list[ModelResult]  # each group's, with any first stages, and then their difference
    fits: list[tuple[Context, ModelResult]]  # each group's, if --save or --difference needs them


def run_regression(
    sampler: Sampler,
    loaded: Loaded,
    plan: Plan,
    methods: Sequence[Method],
    hypotheses: Sequence[Hypothesis],
) -> Regression:
    """One formula under every method, in each group of --by."""
    setup, formula = sampler.setup, plan.formula
    modelling, inference = setup.options.modelling, setup.options.inference
    is_compared = setup.options.splitting.difference

    # 1. Build the sample: drop incomplete rows, then singletons and separated rows.
    cases = sampler.complete_cases(loaded, plan)
    samples = cases.subsamples(setup.by) if setup.by else iter([cases.sample()])
    all_rows = cases.first_pass.rows if is_compared else None
    del cases  # the sample may be a copy of these rows, so they are freed before the fit

    results, fits = [], []
    for sample in samples:
        with within(sample.group):
            # 2. Fit the model, which gives the coefficients, the scores and the bread.
            context = Context(sample, fit_model(sample, modelling), modelling, inference)
            # 3. Choose what to report: the coefficients, or a map of them such as margins.
            reported = with_maps(formula, context)
            # 4. Get standard errors under each method.
            by_method = infer(reported, methods)
            # 5. Test the hypotheses, and gather all that a table needs.
            result = gather(reported, by_method, formula.text, setup, hypotheses)
            if modelling.binscatter:
                points = binscatter(context, result.outcome_mean, setup.options.sampling.quantiles)
                result = replace(result, binscatter=points)
            results.append(result)
            if modelling.first_stage:
                for text, rows in first_stages(formula, sample, context.fit):
                    stage = Context.fitting(rows, Modelling(), inference)
                    results.append(estimate(stage, text, setup, methods, hypotheses))
        if is_compared or loaded.needs.saving:  # otherwise one group at a time is in memory
            fits.append((reported, result))

    if all_rows is not None:
        with within(DIFFERENCE):
            results.append(estimate_difference(all_rows, fits, methods, hypotheses))
    common = find_common_regressors(sampler.table, sampler.panel, formula, methods)
    return Regression([replace(result, common=common) for result in results], fits)
