"""The options that belong to one command, and which options each command takes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from panelse.common.records import record
from panelse.errors import UsageError
from panelse.options.data import Reading, Sampling, Splitting
from panelse.options.declaration import Form, Option, OptionSet, Section, option
from panelse.options.estimation import Inference, Modelling
from panelse.options.output import Display, Execution, SummaryLayout, TableLayout

PlaceboKind = Literal["firm", "time", "factor"]
Share = float | str | Sequence[float]
DATA, MODEL, TABLE = Section.DATA, Section.MODEL, Section.TABLE


@record
class Saving(OptionSet):
    save: Path | None = option(
        None,
        DATA,
        "Write the input rows with fitted values and residuals, as .parquet or .csv.",
        "FILE",
    )
    prefix: str | None = option(
        None, DATA, "A prefix for the names of the columns that --save adds.", "TEXT"
    )


@record
class Summarising(OptionSet):
    correlations: bool = option(
        False, TABLE, "Report correlations: Pearson's below the diagonal, and Spearman's above."
    )


@record
class Windowing(OptionSet):
    window: int | None = option(
        None,
        MODEL,
        "Fit rolling windows of N periods, each ending in the current period.",
        "N",
        bounds=(1, 2**31 - 1),
    )
    min_rows: int | None = option(
        None,
        MODEL,
        "Skip groups or windows with fewer complete rows than this. By default, the number of "
        "coefficients plus one.",
        "N",
        bounds=(1, 2**31 - 1),
    )


@record
class Placebo(OptionSet):
    kind: PlaceboKind = option(
        "firm",
        MODEL,
        "The placebo regressor. firm is an AR(1) within each entity, time is one AR(1) "
        "common to all, and factor is the return of a random long-short portfolio.",
    )
    rho: float = option(0.8, MODEL, "The placebo's autocorrelation.", "NUMBER")

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_rho(self.rho)


@record
class Simulating(OptionSet):
    firms: int | None = option(
        None, DATA, "The number of firms. By default 50, or 500 in the design components.", "N"
    )
    periods: int | None = option(
        None, DATA, "The number of periods. By default 25, or 10 in the design components.", "N"
    )
    rho: float = option(
        0.0, DATA, "In the design components, the autocorrelation within a firm.", "NUMBER"
    )
    firm_share: Share = option(
        0.0,
        DATA,
        "In the design components, the firm effect's share of the variance of the regressor "
        "(X) and of the error (E).",
        "X,E",
    )
    time_share: Share = option(
        0.0,
        DATA,
        "In the design components, the time effect's share of the variance of the regressor (X) "
        "and of the error (E).",
        "X,E",
    )
    absorb: tuple[str, ...] = option(
        (), MODEL, "The fixed effects to absorb.", "firm|year", Form.LIST
    )
    save: Path | None = option(
        None, DATA, "Write one simulated panel as .csv or .parquet, and run no experiment.", "FILE"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_rho(self.rho)


@record
class Replicating(OptionSet):
    table: int | None = option(None, TABLE, "Rerun only the table with this number.", "N")


def _check_rho(rho: float) -> None:
    if not -1 < rho < 1:
        raise UsageError(f"--rho lies between -1 and 1, not at {rho}.")


_SAMPLE = [*Sampling.declared(), *Reading.declared()]
_MODEL = [*Modelling.declared("model", "left", "right", "gmm_weights"), *Inference.declared("like")]
_NOT_IN_TRIALS = ("test", "estimate", "like", "keep_degenerate")
_TRIALS = [it for it in Inference.declared() if it.name not in _NOT_IN_TRIALS]
_FOR_MODELS = [
    replace(it, type=TableLayout) if it.name == "layout" else it for it in Display.declared()
]
_STATS, _LAYOUT, _HEADING = Display.declared("stats", "layout", "heading")
_THREADS = Execution.declared("threads")
(_BY,), (_SE,) = Splitting.declared("by"), Inference.declared("se")
(_SAVE,), (_ENTITY, _TIME) = Saving.declared("save"), Sampling.declared("entity", "time")

TAKES: dict[str, list[Option]] = {
    "fit": [
        *_SAMPLE,
        *Splitting.declared(),
        *Saving.declared(),
        *Modelling.declared(),
        *Inference.declared(),
        *_FOR_MODELS,
        *Execution.declared(),
    ],
    "summary": [
        *_SAMPLE,
        *Splitting.declared(),
        *Modelling.declared("model"),
        replace(
            _SE,
            help=(
                "The --se of the regression, so that rows missing one of its cluster columns are "
                "left out here too. It also sets the test of --difference."
            ),
        ),
        *Inference.declared("ssc", "keep_degenerate", "like"),
        *Summarising.declared(),
        *Display.declared("stars", "digits", "label", "keep", "drop"),
        replace(
            _STATS,
            help="The columns, in order: n, mean, sd, min, median, max, any percentile such as p1, "
            "sum, skew and kurtosis. With --difference, also std_diff and rank_p.",
        ),
        replace(
            _LAYOUT,
            type=SummaryLayout | None,
            default=None,
            help="With --by a b, one variable's means with a in rows and b in columns.",
        ),
        replace(_HEADING, help="A heading for each level of the last column of --by."),
        *Display.declared("title", "note", "file_labels"),
        *Execution.declared("threads", "strict"),
    ],
    "table": [
        replace(it, default="models") if it.name == "layout" else it
        for it in _FOR_MODELS
        if it.name != "file_labels"
    ],
    "run": Execution.declared(),
    "prepare": [
        replace(
            _SAVE, help="Write the rows, as .parquet or .csv. - writes CSV to standard output."
        ),
        replace(_ENTITY, help="The column that identifies the firm or other entity, for lags."),
        replace(_TIME, help="The column of dates or periods, for lags."),
        *Sampling.declared("time_step", "quantiles"),
        *Reading.declared(),
        *Display.declared("title", "note"),
        *Execution.declared("threads", "strict"),
    ],
    "groups": [
        replace(_BY, help=("Fit one regression in each group of these columns.")),
        *Windowing.declared(),
        *Saving.declared(),
        *(it for it in _SAMPLE if it.name not in ("cluster", "keep_singletons")),
        *Display.declared("label", "keep", "drop", "title"),
        replace(_HEADING, help="In a plot, a heading for each level of the second column of --by."),
        *Execution.declared(),
    ],
    "describe": [*Sampling.declared("entity", "time", "time_step"), *Reading.declared(), *_THREADS],
    "methods": [],
    "diagnose": [
        *_SAMPLE,
        *_MODEL,
        *_TRIALS,
        *Inference.declared("keep_degenerate"),
        *Display.declared("keep", "drop"),
        *Execution.declared("threads", "strict"),
    ],
    "placebo": [
        *Placebo.declared(),
        *_SAMPLE,
        *_MODEL,
        *_TRIALS,
        *Execution.declared("threads", "strict"),
    ],
    "simulate": [*Simulating.declared(), *_TRIALS, *_THREADS],
    "replicate": [
        *Replicating.declared(),
        *Inference.declared("se", "ssc", "psd", "dist", "reps", "seed"),
        *(replace(it, default=None) for it in Inference.declared("level")),  # the paper's own
        *_THREADS,
    ],
}

# What --help lists first.
MOST_USED = {
    "fit": ("cluster", "se", "where", "layout", "stars", "output"),
    "summary": ("correlations", "by", "difference", "output"),
    "groups": ("by", "window", "min_rows", "save", "output"),
    "prepare": ("save", "entity", "time", "na", "output"),
    "diagnose": ("cluster",),
    "placebo": ("cluster", "kind", "se"),
    "simulate": ("firms", "periods", "se", "reps"),
    "replicate": ("table", "reps"),
}
