"""panelse from Python. Every flag of the command line is a keyword here: --time-step is time_step.

The studies are imported late, so that a plain fit does not wait for them.
"""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from panelse.commands.fit import fit_formulas, side_by_side
from panelse.errors import UsageError
from panelse.options import Options, pick
from panelse.options.commands import Placebo, Simulating, Windowing
from panelse.report.fitted import Fitted
from panelse.report.report import FitReport, Report, contents_of
from panelse.saved.destination import Destination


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
    formulas = [formula] if isinstance(formula, str) else list(formula)
    chosen = Options.of("fit", options)
    return FitReport(fit_formulas(data, formulas, Destination.of(save, prefix, data), chosen))


def table(*results: FitReport, **options: Any) -> FitReport:
    """Results of `fit` side by side, as a journal's table."""
    fitted = [contents_of(it) for it in results if isinstance(it, FitReport)]
    if not results or len(fitted) < len(results):
        raise UsageError("table takes results of fit, as in table(first, second).")
    display = Options.of("table", {"layout": "models", **options}).display
    return FitReport(side_by_side([it for it in fitted if isinstance(it, Fitted)], display))


def summary(data: Any, terms: str, *, correlations: bool = False, **options: Any) -> Report:
    """Summary statistics of some terms, or of a formula's variables on its estimation sample."""
    from panelse.commands.summary import summarise

    return Report(summarise(data, terms, correlations, Options.of("summary", options)))


def run(study: str | PathLike[str], **options: Any) -> Report:
    """Make every table of a study file, and write its outputs."""
    from panelse.study.document import read_document
    from panelse.study.reading import read_study
    from panelse.study.running import run_study

    path = Path(study)
    return Report(run_study(read_study(path, options, read_document(path))))


def groups(data: Any, formula: str, **options: Any) -> Report:
    """Least squares in each group, or in each of its rolling windows."""
    from panelse.commands.groups import fit_groups

    chosen, to = (
        Options.of("groups", options),
        Destination.of(options.get("save"), options.get("prefix"), data),
    )
    return Report(fit_groups(data, formula, pick(Windowing, options), to, chosen))


def describe(data: Any, **options: Any) -> Report:
    """The columns of a file as panelse reads them, and the shape of its panel."""
    from panelse.commands.describe import describe_data

    return Report(describe_data(data, Options.of("describe", options)))


def diagnose(data: Any, formula: str, **options: Any) -> Report:
    """Where the scores of a model are correlated, and which standard error to report."""
    from panelse.commands.diagnose import diagnose_model

    return Report(diagnose_model(data, formula, Options.of("diagnose", options)))


def placebo(data: Any, formula: str, **options: Any) -> Report:
    """How often each method finds a random regressor significant in the user's own model."""
    from panelse.commands.placebo import run_placebo

    return Report(
        run_placebo(data, formula, pick(Placebo, options), Options.of("placebo", options))
    )


def simulate(design: str, **options: Any) -> Report:
    """How often each method rejects a true null in simulated panels. `save` writes one instead."""
    from panelse.commands.simulate import simulate_design

    return Report(
        simulate_design(design, pick(Simulating, options), Options.of("simulate", options))
    )


def replicate(paper: str, **options: Any) -> Report:
    """Rerun the Monte Carlo tables of thompson, petersen or gow beside their published values."""
    from panelse.commands.replicate import replicate_paper

    chosen = Options.of("replicate", options)
    return Report(replicate_paper(paper, options.get("table"), options.get("level"), chosen))
