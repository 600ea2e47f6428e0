"""panelse from Python. Every flag of the command line is a keyword here: --time-step is time_step.

The studies are imported late, so that a plain fit does not wait for them.
"""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from panelse.errors import UsageError
from panelse.estimation import estimate_all, refuse_losses
from panelse.formula.parser import parse_formula
from panelse.formula.restrictions import parse_hypothesis
from panelse.methods.catalogue import choose_methods, parse_method
from panelse.methods.context import Context
from panelse.options import Options
from panelse.report.fitted import FitReport
from panelse.report.report import Report
from panelse.report.saving import Drafts
from panelse.report.view import View
from panelse.saved.destination import Destination
from panelse.session import names_of, needs_of, open_session

Share = float | str | Sequence[float]


def fit(
    data: Any,
    formula: str | Sequence[str],
    *,
    save: str | PathLike[str] | None = None,
    prefix: str | None = None,
    **options: Any,
) -> FitReport:
    """Estimate one formula, or several, with every method side by side.

    `data` is a path, or a polars, pandas or Arrow table. `save` writes its rows again, with
    fitted values, residuals and effects in columns whose names start with `prefix`.

    >>> result = fit("sample_data/profitability.parquet", "roa ~ pb", cluster=["firm", "year"])
    >>> result.tidy(), result.vcov("thompson:2"), result.to_latex()  # doctest: +SKIP
    """
    chosen = Options.from_keywords(options)
    names = names_of(chosen)
    formulas = [
        parse_formula(text, names) for text in ([formula] if isinstance(formula, str) else formula)
    ]
    if not formulas:
        raise UsageError('Give a formula, such as "y ~ x".')
    requests = [parse_method(text) for text in chosen.inference.se]
    hypotheses = [parse_hypothesis(text) for text in chosen.inference.test]
    destination = Destination.of(save, prefix, data)
    if destination and len(formulas) > 1:
        raise UsageError("--save takes one formula.")
    if chosen.modelling.first_stage and not any(parsed.endogenous for parsed in formulas):
        raise UsageError("--first-stage needs instruments, as in y ~ x | endogenous ~ z.")
    view = View(chosen.display, chosen.inference.level, names)

    with Drafts():
        with open_session(data, chosen, names) as sampler:
            methods, notes = choose_methods(requests, sampler.panel, chosen.inference)
            needs = replace(needs_of(methods), saving=bool(save))
            models = []
            for parsed, sample in zip(formulas, sampler.samples(formulas, needs), strict=True):
                context = Context.fitting(sample, chosen.modelling, chosen.inference)
                models += estimate_all(parsed, context, methods, hypotheses)
            if destination:
                from panelse.saved.fitted import save_fit

                notes += save_fit(destination, sampler, context)
        for hypothesis in hypotheses:
            if not any(hypothesis.text in model.tests for model in models):
                raise hypothesis.refuse(models[-1].terms)
        report = FitReport(models, chosen, view, notes)
        for model in models if chosen.running.strict else ():
            refuse_losses(model.notes, [model.terms[place] for place in view.shown(model.terms)])
    return report


def groups(
    data: Any,
    formula: str,
    *,
    by: str | Sequence[str] = (),
    window: int | None = None,
    min_rows: int | None = None,
    save: str | PathLike[str] | None = None,
    prefix: str | None = None,
    **options: Any,
) -> Report:
    """Least squares in each group, or in each of its rolling windows. `tidy()` has a row for each.

    >>> groups("sample_data/profitability.parquet", "roa ~ pb", by="year").tidy()  # doctest: +SKIP
    """
    from panelse.studies.groups import Grouping, fit_groups

    chosen, grouping = Options.from_keywords(options), Grouping.of(by or (), window, min_rows)
    return fit_groups(data, formula, grouping, Destination.of(save, prefix, data), chosen)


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
