"""The options that shape a table, and say where it goes and how the work is run."""

import re
from collections.abc import Iterable, Mapping
from typing import Literal

from panelse.common.messages import listed, quoted, suggestion
from panelse.common.records import record
from panelse.errors import UsageError
from panelse.options.declaration import Form, OptionSet, Section, option, split_list, split_named

Show = Literal["t", "se", "p", "ci"]
TableLayout = Literal["methods", "models", "rows"]
SummaryLayout = Literal["grid"]
Format = Literal["table", "csv", "latex", "markdown", "html", "tidy", "json"]
TABLE, RUNNING = Section.TABLE, Section.RUNNING

MOST_THREADS = 4096
COMMON_STATS = ("n", "clusters", "r2", "adj_r2", "within_r2", "mean", "rmse", "f", "vif")
OWN_STATS = (
    "regressions",
    "first_stage_f",
    "pseudo_r2",
    "log_likelihood",
    "left_censored",
    "right_censored",
    "hansen_j",
    "hansen_j_p",
)
SUMMARY_STATS = ("n", "mean", "sd", "min", "p25", "median", "p75", "max")  # by default
OF_TWO_GROUPS = ("std_diff", "rank_p")
PERCENTILE = re.compile(r"p(100|[0-9]{1,2}(?:\.[0-9]+)?)")


@record
class Display(OptionSet):
    show: Show = option(
        "t",
        TABLE,
        "What to print with each estimate: t-statistics, standard errors, p-values or confidence "
        "intervals.",
    )
    stars: bool = option(False, TABLE, "Mark significance at 10%, 5% and 1%.")
    digits: int | None = option(
        None,
        TABLE,
        "The number of decimals. By default, 4 for estimates and 3 for test statistics.",
        "N",
        bounds=(0, 15),
    )
    label: Mapping[str, str] = option(
        {},
        TABLE,
        "Print a term or column under another name, as in roa=ROA.",
        "NAME=TEXT",
        Form.NAMED,
    )
    keep: tuple[str, ...] = option(
        (), TABLE, "Print only these terms, in this order. A * matches any text.", "TERM", Form.LIST
    )
    drop: tuple[str, ...] = option(
        (),
        TABLE,
        "Estimate these terms but do not print them. C(year) covers all its dummies.",
        "TERM",
        Form.LIST,
    )
    layout: Literal["methods", "models", "rows", "grid"] = option(
        "methods",
        TABLE,
        "With methods, each standard error has a column. With models, each model has one, as in "
        "a journal. With rows, each model has a row.",
    )
    stats: tuple[str, ...] = option(
        (),
        TABLE,
        f"The fit statistics to print below the estimates, such as {listed(COMMON_STATS, 9)}.",
        "NAME",
        Form.LIST,
    )
    row: Mapping[str, tuple[str, ...]] = option(
        {},
        TABLE,
        'Add a row of text, with a cell for each model, as in "Sample=All,Early,Late".',
        "NAME=CELLS",
        Form.NAMED,
    )
    heading: tuple[str, ...] = option(
        (), TABLE, "A heading for each model's column.", "TEXT", Form.PHRASES
    )
    title: str | None = option(
        None,
        TABLE,
        "The table's title. In LaTeX, a table with a title becomes a float with a caption.",
        "TEXT",
    )
    note: tuple[str, ...] = option((), TABLE, "A note below the table.", "TEXT", Form.REPEATED)
    file_labels: bool = option(
        False, TABLE, "Use the variable labels stored in a Stata, SAS, SPSS or R file."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        labels = _as_dict(self.label, "--label takes name=Text")
        self._set("label", {name: str(text) for name, text in labels.items()})
        rows = _as_dict(self.row, '--row takes a name and its cells, as in "Sample=All,Early"')
        self._set("row", {name: _cells(cells) for name, cells in rows.items()})

    def check_for_models(self) -> None:
        self._check_stats(self.stats, (*COMMON_STATS, *OWN_STATS))
        if self.layout == "grid":
            raise UsageError("--layout grid goes with a summary.")

    def check_for_summary(self) -> None:
        if self.layout in ("models", "rows"):
            raise UsageError(f"--layout {self.layout} goes with regressions. A summary takes grid.")
        others = [name for name in self.stats if not PERCENTILE.fullmatch(name)]
        self._check_stats(others, (*SUMMARY_STATS, "p1", "sum", "skew", "kurtosis", *OF_TWO_GROUPS))

    def _check_stats(self, names: Iterable[str], known: tuple[str, ...]) -> None:
        for name in names:
            if name not in known:
                raise UsageError(
                    f"--stats has no statistic {quoted(name)}. {suggestion(name, known)}"
                )


def _as_dict(given: Mapping[str, object] | Iterable[str], usage: str) -> dict[str, object]:
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    return dict(split_named(text, usage) for text in given)


def _cells(given: object) -> tuple[str, ...]:
    if isinstance(given, str):
        return tuple(cell.strip("`") for cell in split_list([given]))
    return tuple(map(str, given)) if isinstance(given, Iterable) else (str(given),)


@record
class Execution(OptionSet):
    threads: int | None = option(
        None,
        RUNNING,
        "The most threads to use. By default, all cores.",
        "N",
        bounds=(1, MOST_THREADS),
    )
    workers: int | None = option(
        None,
        RUNNING,
        "Run on a local Dask cluster of this many processes.",
        "N",
        bounds=(1, MOST_THREADS),
    )
    scheduler: str | None = option(
        None, RUNNING, "Run on the Dask cluster whose scheduler has this address.", "ADDRESS"
    )
    strict: bool = option(
        False,
        RUNNING,
        "Stop with an error, and not only a note, if a row or regressor is dropped or a "
        "standard error cannot be computed.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.workers and self.scheduler:
            raise UsageError("--workers starts a cluster and --scheduler joins one. Choose one.")


@record
class Delivery(OptionSet):
    """Where the command line sends its output. In Python, the result has methods for this."""

    output: tuple[str, ...] = option(
        (),
        TABLE,
        "Write to this file, in the format of its extension: .tex .docx .xlsx .html .md .txt "
        ".csv .json .parquet, or a plot as .png .svg .pdf.",
        "FILE",
        Form.REPEATED,
    )
    format: Format | None = option(None, TABLE, "The format to print. By default, table.")
    quiet: bool = option(False, RUNNING, "Print no notes and no progress bar.")
