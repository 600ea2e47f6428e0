"""The functions that check a user's own file and model."""

from collections.abc import Mapping
from typing import Never

from panelse.api.keywords import Codes, Data, LineNumbers, Texts, given_in, with_keywords_described
from panelse.options import Options, pick
from panelse.options.commands import Placebo, PlaceboKind
from panelse.options.conventions import Package
from panelse.options.data import Quantiles, Quotes
from panelse.options.estimation import Correction, Distribution, GmmWeights, Psd, WildWeights
from panelse.options.models import ModelName
from panelse.report.report import Report


@with_keywords_described
def describe(
    data: Data,
    *,
    entity: str | None = None,
    time: str | None = None,
    time_step: str | int | None = None,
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
    threads: int | None = None,
    **unknown: Never,
) -> Report:
    """Show the columns of a file as panelse reads them, and the shape of its panel.

    >>> describe("sample_data/profitability.csv").tidy().row(1)
    ('year', 'number', 0, 0, '1964', '2007')
    """
    options = Options.of("describe", given_in(locals(), "data"))
    from panelse.commands.describe import describe_data

    return Report(describe_data(data, options))


@with_keywords_described
def diagnose(
    data: Data,
    formula: str,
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
    # Model
    weights: str | None = None,
    keep_singletons: bool | None = None,
    model: ModelName = "ols",
    left: float | None = None,
    right: float | None = None,
    gmm_weights: GmmWeights = "robust",
    # Errors
    cluster: Texts = (),
    like: Package | None = None,
    se: Texts = (),
    lags: int | None = None,
    ssc: Correction | None = None,
    psd: Psd | None = None,
    keep_degenerate: bool | None = None,
    dist: Distribution = "auto",
    level: float = 0.95,
    reps: int | None = None,
    seed: int = 2011,
    wild_weights: WildWeights = "rademacher",
    # Table
    keep: Texts = (),
    drop: Texts = (),
    # Running
    threads: int | None = None,
    strict: bool = False,
    **unknown: Never,
) -> Report:
    """Measure the dependence in a model and its data, and advise which standard error to use.

    >>> found = diagnose("sample_data/profitability.parquet", "roa ~ lnhhi", cluster="firm")
    >>> "Advice: report cluster:firm" in found.to_text()
    True
    """
    options = Options.of("diagnose", given_in(locals(), "data", "formula"))
    from panelse.commands.diagnose import diagnose_model

    return Report(diagnose_model(data, formula, options))


@with_keywords_described
def placebo(
    data: Data,
    formula: str,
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
    # Model
    kind: PlaceboKind = "firm",
    rho: float = 0.8,
    weights: str | None = None,
    keep_singletons: bool | None = None,
    model: ModelName = "ols",
    left: float | None = None,
    right: float | None = None,
    gmm_weights: GmmWeights = "robust",
    # Errors
    cluster: Texts = (),
    like: Package | None = None,
    se: Texts = (),
    lags: int | None = None,
    ssc: Correction | None = None,
    psd: Psd | None = None,
    dist: Distribution = "auto",
    level: float = 0.95,
    reps: int | None = None,
    seed: int = 2011,
    wild_weights: WildWeights = "rademacher",
    # Running
    threads: int | None = None,
    strict: bool = False,
    **unknown: Never,
) -> Report:
    """Count how often each method finds a random regressor significant in your own model.

    >>> sample = "sample_data/profitability.parquet"
    >>> placebo(sample, "roa ~ pb", cluster=["firm", "year"], reps=20).tidy().columns[:4]
    ['design', 'term', 'method', 'rejection_rate']
    """
    given = given_in(locals(), "data", "formula")
    from panelse.commands.placebo import run_placebo

    return Report(run_placebo(data, formula, pick(Placebo, given), Options.of("placebo", given)))
