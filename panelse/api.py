"""panelse from Python. Every flag of the command line is a keyword here: --time-step is time_step.

The studies are imported late, so that a plain fit does not wait for them.
"""

from collections.abc import Sequence
from os import PathLike
from typing import Any

from panelse.errors import UsageError
from panelse.estimation import estimate, refuse_losses
from panelse.formula.parser import parse_formula
from panelse.formula.restrictions import parse_hypothesis
from panelse.methods.catalogue import choose_methods, parse_method
from panelse.methods.context import Context
from panelse.options import Options
from panelse.report.fitted import FitReport
from panelse.report.report import Report
from panelse.report.view import View
from panelse.session import needs_of, open_session

Share = float | str | Sequence[float]


def fit(data: Any, formula: str | Sequence[str], **options: Any) -> FitReport:
    """Estimate one formula, or several, with every method side by side.

    `data` is a path, or a polars, pandas or Arrow table.

    >>> result = fit("sample_data/profitability.parquet", "roa ~ pb", cluster=["firm", "year"])
    >>> result.tidy(), result.vcov("thompson:2"), result.to_latex()  # doctest: +SKIP
    """
    chosen = Options.from_keywords(options)
    formulas = [
        parse_formula(text) for text in ([formula] if isinstance(formula, str) else formula)
    ]
    if not formulas:
        raise UsageError('Give a formula, such as "y ~ x".')
    requests = [parse_method(text) for text in chosen.inference.se]
    hypotheses = [parse_hypothesis(text) for text in chosen.inference.test]

    with open_session(data, chosen) as sampler:
        methods, notes = choose_methods(requests, sampler.panel, chosen.inference)
        samples = sampler.samples(formulas, needs_of(methods))
        models = []
        for parsed, sample in zip(formulas, samples, strict=True):
            context = Context.fitting(sample, chosen.modelling, chosen.inference)
            models.append(estimate(context, parsed.text, methods, hypotheses))
    for hypothesis in hypotheses:
        if not any(hypothesis.text in model.tests for model in models):
            raise hypothesis.refuse(models[-1].terms)
    report = FitReport(models, chosen, notes)
    view = View(chosen.display, chosen.inference.level)
    for model in models if chosen.running.strict else ():
        refuse_losses(model.notes, [model.terms[place] for place in view.shown(model.terms)])
    return report


def describe(data: Any, **options: Any) -> Report:
    """The columns of a file as panelse reads them, and the shape of its panel."""
    from panelse.studies.describe import describe_data

    return describe_data(data, Options.from_keywords(options))


def diagnose(data: Any, formula: str, **options: Any) -> Report:
    """Where the scores of a model are correlated, and which standard error to report."""
    from panelse.studies.diagnose import diagnose_model

    return diagnose_model(data, formula, Options.from_keywords(options))


def placebo(
    data: Any, formula: str, *, kind: str = "firm", rho: float = 0.8, **options: Any
) -> Report:
    """How often each method finds a random regressor significant in the user's own model."""
    from panelse.studies.placebo import run_placebo

    return run_placebo(data, formula, kind, rho, Options.from_keywords(options))


def simulate(
    design: str,
    *,
    firms: int | None = None,
    periods: int | None = None,
    rho: float = 0.0,
    firm_share: Share = 0.0,
    time_share: Share = 0.0,
    absorb: str | Sequence[str] = (),
    save: str | PathLike[str] | None = None,
    **options: Any,
) -> Report:
    """How often each method rejects a true null in simulated panels. `save` writes one instead."""
    from panelse.studies.designs import make_scenario
    from panelse.studies.simulate import run_simulation, save_draw

    chosen = Options.from_keywords(options)
    scenario = make_scenario(design, (firms, periods), rho, (firm_share, time_share), absorb)
    return run_simulation(scenario, chosen) if save is None else save_draw(scenario, save, chosen)


def replicate(paper: str, *, table: int | None = None, **options: Any) -> Report:
    """Rerun the Monte Carlo tables of thompson, petersen or gow beside their published values."""
    from panelse.studies.replicate import replicate_paper

    return replicate_paper(paper, table, options)
