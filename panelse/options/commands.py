"""The options that belong to one command, and which options each command takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from panelse.errors import UsageError
from panelse.options.data import Reading, Sampling, Splitting
from panelse.options.declaration import Form, Option, OptionSet, Section, option
from panelse.options.estimation import Inference, Modelling
from panelse.options.output import Display, Execution

PlaceboKind = Literal["firm", "time", "factor"]
Share = float | str | Sequence[float]
DATA, MODEL, TABLE = Section.DATA, Section.MODEL, Section.TABLE


@dataclass(frozen=True)
class Saving(OptionSet):
    save: Path | None = option(
        None, DATA, "Write the rows with fitted values, as .parquet or .csv.", "FILE"
    )
    prefix: str | None = option(None, DATA, "Start the names of saved columns with this.", "TEXT")


@dataclass(frozen=True)
class Summarising(OptionSet):
    correlations: bool = option(
        False, TABLE, "Pearson's correlations below the diagonal, and Spearman's above."
    )


@dataclass(frozen=True)
class Windowing(OptionSet):
    window: int | None = option(
        None, MODEL, "Fit each period on it and the N − 1 before.", "N", bounds=(1, 2**31 - 1)
    )
    min_rows: int | None = option(
        None,
        MODEL,
        "The fewest usable rows in a regression. By default, one more than its coefficients.",
        "N",
        bounds=(1, 2**31 - 1),
    )


@dataclass(frozen=True)
class Placebo(OptionSet):
    kind: PlaceboKind = option(
        "firm", MODEL, "AR(1) within each entity, one AR(1) for all, or a long-short factor."
    )
    rho: float = option(0.8, MODEL, "The placebo's autocorrelation.", "NUMBER")

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_rho(self.rho)


@dataclass(frozen=True)
class Simulating(OptionSet):
    firms: int | None = option(None, DATA, "By default 50, or 500 for components.", "N")
    periods: int | None = option(None, DATA, "By default 25, or 10 for components.", "N")
    rho: float = option(0.0, DATA, "components: the autocorrelation within a firm.", "NUMBER")
    firm_share: Share = option(
        0.0, DATA, "components: the firm effect's share of the variance of x and the error.", "X,E"
    )
    time_share: Share = option(0.0, DATA, "components: the time effect's share, likewise.", "X,E")
    absorb: tuple[str, ...] = option((), MODEL, "Effects to absorb.", "firm|year", Form.LIST)
    save: Path | None = option(None, DATA, "Write one draw as .csv or .parquet instead.", "FILE")

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_rho(self.rho)


@dataclass(frozen=True)
class Replicating(OptionSet):
    table: int | None = option(None, TABLE, "One table, by its number.", "N")


def _check_rho(rho: float) -> None:
    if not -1 < rho < 1:
        raise UsageError(f"--rho lies between -1 and 1, not at {rho}.")


_SAMPLE = [*Sampling.declared(), *Reading.declared()]
_MODEL = [*Modelling.declared("model", "left", "right", "gmm_weights"), *Inference.declared("like")]
_TRIALS = [it for it in Inference.declared() if it.name not in ("test", "like")]
_THREADS = Execution.declared("threads")
(_BY,), (_SE,) = Splitting.declared("by"), Inference.declared("se")

TAKES: dict[str, list[Option]] = {
    "fit": [
        *_SAMPLE,
        *Splitting.declared(),
        *Saving.declared(),
        *Modelling.declared(),
        *Inference.declared(),
        *Display.declared(),
        *Execution.declared(),
    ],
    "summary": [
        *_SAMPLE,
        *Splitting.declared(),
        *Modelling.declared("model"),
        replace(_SE, help="The regression's methods, whose columns its rows must have."),
        *Inference.declared("ssc", "like"),
        *Summarising.declared(),
        *Display.declared("stars", "digits", "label", "keep", "drop"),
        *Display.declared("title", "note", "file_labels"),
        *Execution.declared("threads", "strict"),
    ],
    "table": [
        replace(it, default="models") if it.name == "layout" else it
        for it in Display.declared()
        if it.name != "file_labels"
    ],
    "run": Execution.declared(),
    "groups": [
        replace(_BY, help="The columns that make a group."),
        *Windowing.declared(),
        *Saving.declared(),
        *(it for it in _SAMPLE if it.name not in ("cluster", "keep_singletons")),
        *Execution.declared(),
    ],
    "describe": [*Sampling.declared("entity", "time", "time_step"), *Reading.declared(), *_THREADS],
    "methods": [],
    "diagnose": [
        *_SAMPLE,
        *_MODEL,
        *_TRIALS,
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
    "diagnose": ("cluster",),
    "placebo": ("cluster", "kind", "se"),
    "simulate": ("firms", "periods", "se", "reps"),
    "replicate": ("table", "reps"),
}
