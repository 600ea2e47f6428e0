"""The functions that estimate."""

from collections.abc import Mapping
from typing import Never

from panelse.api.keywords import (
    Cells,
    Codes,
    Data,
    FilePath,
    LineNumbers,
    Texts,
    given_in,
    with_keywords_described,
)
from panelse.commands.fit import fit_formulas
from panelse.options import Options, pick
from panelse.options.commands import Windowing
from panelse.options.conventions import Package
from panelse.options.data import Quantiles, Quotes
from panelse.options.estimation import Correction, Distribution, GmmWeights, Psd, WildWeights
from panelse.options.models import ModelName
from panelse.options.output import Show, TableLayout
from panelse.report.report import FitReport, Report
from panelse.saved.destination import Destination


@with_keywords_described
def fit(
    data: Data,
    formula: Texts,
    *,
    # Data
    entity: str | None = None,
    time: str | None = None,
    time_step: str | int | None = None,
    where: Texts = (),
    quantiles: Quantiles = "linear",
    let: Mapping[str, str] | Texts = (),
    set: Mapping[str, Texts] | Texts = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    na: Codes | Mapping[str, Codes] = (),
    date_format: str | None = None,
    member: str | None = None,
    header: int | str | None = None,
    skip_lines: LineNumbers = (),
    keep_lines: LineNumbers = (),
    quotes: Quotes | None = None,
    filter: Texts = (),
    by: Texts = (),
    difference: bool = False,
    save: FilePath | None = None,
    prefix: str | None = None,
    # Model
    weights: str | None = None,
    keep_singletons: bool | None = None,
    model: ModelName = "ols",
    left: float | None = None,
    right: float | None = None,
    gmm_weights: GmmWeights = "robust",
    margins: bool = False,
    first_stage: bool = False,
    binscatter: str | None = None,
    bins: int = 20,
    # Errors
    cluster: Texts = (),
    se: Texts = (),
    lags: int | None = None,
    ssc: Correction | None = None,
    psd: Psd | None = None,
    keep_degenerate: bool | None = None,
    dist: Distribution = "auto",
    level: float = 0.95,
    test: Texts = (),
    estimate: Mapping[str, str] | Texts = (),
    reps: int | None = None,
    seed: int = 2011,
    wild_weights: WildWeights = "rademacher",
    like: Package | None = None,
    # Table
    show: Show = "t",
    stars: bool = False,
    digits: int | None = None,
    label: Mapping[str, str] | Texts = (),
    keep: Texts = (),
    drop: Texts = (),
    layout: TableLayout = "methods",
    stats: Texts = (),
    row: Mapping[str, Cells] | Texts = (),
    heading: Texts = (),
    title: str | None = None,
    note: Texts = (),
    file_labels: bool = False,
    # Running
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    **unknown: Never,
) -> FitReport:
    """Estimate one formula, or several, with every method side by side.

    `data` is a path, or a polars, pandas or Arrow table. A formula reads
    `y ~ x1 + x2 | fixed effects | endogenous ~ instruments`.

    >>> sample = "sample_data/profitability.parquet"
    >>> result = fit(sample, "roa ~ lnhhi + pb", cluster=["firm", "year"])
    >>> result.terms()
    ('lnhhi', 'pb', 'Intercept')
    >>> result.tidy().filter(term="pb")["method"].to_list()
    ['white', 'cluster:year', 'cluster:firm', 'cluster:firm+year', 'thompson:2']
    >>> result.save("table.tex")
    """
    options = Options.of("fit", given_in(locals(), "data", "formula"))
    formulas = [formula] if isinstance(formula, str) else list(formula)
    return FitReport(fit_formulas(data, formulas, Destination.of(save, prefix, data), options))


@with_keywords_described
def groups(
    data: Data,
    formula: str,
    *,
    # Data
    by: Texts = (),
    save: FilePath | None = None,
    prefix: str | None = None,
    entity: str | None = None,
    time: str | None = None,
    time_step: str | int | None = None,
    where: Texts = (),
    quantiles: Quantiles = "linear",
    let: Mapping[str, str] | Texts = (),
    set: Mapping[str, Texts] | Texts = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    na: Codes | Mapping[str, Codes] = (),
    date_format: str | None = None,
    member: str | None = None,
    header: int | str | None = None,
    skip_lines: LineNumbers = (),
    keep_lines: LineNumbers = (),
    quotes: Quotes | None = None,
    filter: Texts = (),
    # Model
    window: int | None = None,
    min_rows: int | None = None,
    weights: str | None = None,
    # Table
    label: Mapping[str, str] | Texts = (),
    keep: Texts = (),
    drop: Texts = (),
    title: str | None = None,
    heading: Texts = (),
    # Running
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    **unknown: Never,
) -> Report:
    """Fit least squares in each group, or in each of its rolling windows.

    `tidy()` has a row for each regression.

    >>> betas = groups("sample_data/returns.parquet", "ret ~ mkt", by="permno").tidy()
    >>> betas.columns[:6]
    ['permno', 'n_obs', 'r2', 'rmse', 'b_mkt', 'se_mkt']
    """
    given = given_in(locals(), "data", "formula")
    from panelse.commands.groups import fit_each_group

    options, to = Options.of("groups", given), Destination.of(save, prefix, data)
    return Report(fit_each_group(data, formula, pick(Windowing, given), to, options))
