"""The functions that make a paper's tables."""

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
from panelse.commands.fit import side_by_side
from panelse.errors import UsageError
from panelse.options import Options
from panelse.options.conventions import Package
from panelse.options.data import Quantiles, Quotes
from panelse.options.estimation import Correction
from panelse.options.models import ModelName
from panelse.options.output import Show, SummaryLayout, TableLayout
from panelse.report.atomic_write import as_path
from panelse.report.report import FitReport, Report, contents_of


@with_keywords_described
def table(
    *results: FitReport,
    show: Show = "t",
    stars: bool = False,
    digits: int | None = None,
    label: Mapping[str, str] | Texts = (),
    keep: Texts = (),
    drop: Texts = (),
    layout: TableLayout = "models",
    stats: Texts = (),
    row: Mapping[str, Cells] | Texts = (),
    heading: Texts = (),
    title: str | None = None,
    note: Texts = (),
    **unknown: Never,
) -> FitReport:
    """Set results of `fit` side by side, as a journal's table.

    Their labels and headings carry over.

    >>> sample = "sample_data/profitability.parquet"
    >>> pooled = fit(sample, "roa ~ pb", se="white")
    >>> within = fit(sample, "roa ~ pb | firm", se="cluster:firm")
    >>> table(pooled, within, stars=True, title="Profitability").save("table.docx")
    """
    given = given_in(locals(), "results")
    fitted = [contents_of(result) for result in results if isinstance(result, FitReport)]
    if not results or len(fitted) < len(results):
        raise UsageError("table takes results of fit, as in table(first, second).")
    return FitReport(side_by_side(fitted, Options.of("table", given).display))


@with_keywords_described
def summary(
    data: Data,
    terms: Texts,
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
    # Model
    weights: str | None = None,
    keep_singletons: bool | None = None,
    model: ModelName = "ols",
    # Errors
    cluster: Texts = (),
    se: Texts = (),
    ssc: Correction | None = None,
    keep_degenerate: bool | None = None,
    like: Package | None = None,
    # Table
    correlations: bool = False,
    stars: bool = False,
    digits: int | None = None,
    label: Mapping[str, str] | Texts = (),
    keep: Texts = (),
    drop: Texts = (),
    stats: Texts = (),
    layout: SummaryLayout | None = None,
    heading: Texts = (),
    title: str | None = None,
    note: Texts = (),
    file_labels: bool = False,
    # Running
    threads: int | None = None,
    strict: bool = False,
    **unknown: Never,
) -> Report:
    """Summarise some terms, each on its own rows, or a formula's variables on its sample.

    `terms` is a list, terms joined by `+`, or a formula.

    >>> found = summary("sample_data/profitability.parquet", "roa + log(pb)").tidy()
    >>> found.select("variable", "n").rows()
    [('roa', 14924), ('log(pb)', 14924)]
    """
    options = Options.of("summary", given_in(locals(), "data", "terms"))
    from panelse.commands.summary import summarise

    text = terms if isinstance(terms, str) else " + ".join(terms)
    return Report(summarise(data, text, correlations, options))


@with_keywords_described
def run(
    study: FilePath,
    *,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    **unknown: Never,
) -> Report:
    """Make every table of a study file, and write its outputs. The keywords win over the file's.

    >>> paper = run("sample_data/study.toml")
    >>> paper.tidy().columns[-3:]
    ['table', 'column', 'group']
    """
    given = given_in(locals(), "study")
    from panelse.study.document import read_document
    from panelse.study.parsing import parse_study
    from panelse.study.report import study_contents
    from panelse.study.run import run_study

    path = as_path(study)
    return Report(study_contents(*run_study(parse_study(path, given, read_document(path)))))
