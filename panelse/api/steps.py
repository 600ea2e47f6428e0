"""The function that prepares data."""

from collections.abc import Mapping
from typing import Never

from panelse.api.keywords import (
    Codes,
    Data,
    FilePath,
    LineNumbers,
    Texts,
    given_in,
    with_keywords_described,
)
from panelse.options import Options
from panelse.options.data import Quantiles, Quotes
from panelse.report.report import DataReport


@with_keywords_described
def prepare(
    data: Data,
    *steps: str,
    tables: Mapping[str, Data] | None = None,
    # Data
    save: FilePath | None = None,
    entity: str | None = None,
    time: str | None = None,
    time_step: str | int | None = None,
    quantiles: Quantiles = "linear",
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
    # Table
    title: str | None = None,
    note: Texts = (),
    # Running
    threads: int | None = None,
    strict: bool = False,
    **unknown: Never,
) -> DataReport:
    """Run data steps in order. The result prints the selection table, and `data` holds the rows.

    `tables` names the frames or files that a step joins or appends, as in `tables={"link": frame}`.

    >>> steps = "keep(pb > 1, label='Value firms')", "collapse(roa = mean(roa), by=year)"
    >>> result = prepare("sample_data/profitability.parquet", *steps)
    >>> result.data.shape
    (44, 2)
    >>> result.tidy()["label"][1]
    'Value firms'
    """
    options = Options.of("prepare", given_in(locals(), "data", "steps", "tables"))
    from panelse.steps.prepare import Preparation

    contents, rows = Preparation.of(data, steps, tables or {}, options).run(save, keeps_rows=True)
    assert rows is not None
    return DataReport(contents, rows)
