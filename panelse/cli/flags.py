"""The flags that commands share. Their defaults and checks live in `panelse.options`."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_origin

import typer

from panelse import options

Command = TypeVar("Command", bound=Callable[..., None])
Format = Literal["table", "csv", "latex", "markdown", "tidy", "json"]

File = Annotated[
    str,
    typer.Argument(
        metavar="FILE", help="CSV, Parquet, Arrow, Stata, SAS or Excel; - reads standard input."
    ),
]
OneFormula = Annotated[str, typer.Argument(metavar="FORMULA", help='As in "y ~ x1 + x2 | firm".')]
Save = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the rows with fitted values, as .parquet or .csv."),
]
Prefix = Annotated[
    str | None, typer.Option(metavar="TEXT", help="Start the names of saved columns with this.")
]

# name: (what its value is called, help)
_HELP = {
    "cluster": ("COLUMN...", "Columns to cluster on. ind^year makes one of two."),
    "se": ("METHOD...", "Methods in place of the default; see: panelse methods"),
    "lags": ("L", "The lag of methods written without one.  [default: 2]"),
    "entity": ("COLUMN", "The panel's entity.  [default: the other cluster]"),
    "time": ("COLUMN", "The panel's time.  [default: the cluster that looks like it]"),
    "time_step": ("STEP", "One period: year, quarter, month, week, day or a number."),
    "where": ("CONDITION", "Rows to use, as in \"year >= 1990 & exchange == 'NYSE'\". May repeat."),
    "filter": ("CONDITION", "Rows to read at all, before lags and calendars. May repeat."),
    "weights": ("COLUMN", "Analytic weights."),
    "keep_singletons": (None, "Keep rows that are alone in a group of an effect."),
    "let": ("NAME=EXPR", 'Name an expression, as in "size = log(at)". May repeat.'),
    "set": ("NAME=TERMS", 'Name a list of terms, as in "controls = pb + size". May repeat.'),
    "model": (None, "The estimator. With instruments, ols is 2SLS."),
    "left": ("NUMBER", "tobit: censored at or below this; -inf for none.  [default: 0]"),
    "right": ("NUMBER", "tobit: censored at or above this."),
    "gmm_weights": (None, "How GMM's weight matrix, and so Hansen's J, is built."),
    "margins": (None, "logit, probit, poisson: show average marginal effects."),
    "first_stage": (None, "With instruments, show the first stages too."),
    "like": (None, "Follow another package's conventions."),
    "ssc": (
        None,
        "Small-sample factors: each (as R's sandwich), min (as fixest) or none.  [default: each]",
    ),
    "psd": (
        None,
        "A negative variance: leave its cell blank, or repair the matrix.  [default: blank]",
    ),
    "dist": (None, "The distribution behind p-values and intervals."),
    "level": ("LEVEL", "The confidence level."),
    "test": ("TEST", 'A Wald test under each method, as in "a = b, c = 0". May repeat.'),
    "reps": ("N", "Random draws."),
    "seed": ("N", "The seed of all random draws."),
    "wild_weights": (None, "The wild bootstrap's weights; webb for very few clusters."),
    "show": (None, "t-statistics, standard errors, p-values or intervals."),
    "stars": (None, "Mark significance at 10%, 5% and 1%."),
    "digits": ("N", "Decimals.  [default: 4 for estimates, 3 for statistics]"),
    "label": ("NAME=TEXT", "Print a term or column under another name. May repeat."),
    "keep": ("TERMS", "Print only these terms, separated by commas."),
    "drop": ("TERMS", "Print all but these. C(year) covers all its dummies."),
    "layout": (None, "A column for each method, or for each model as in a journal."),
    "sheet": ("NAME", "The sheet of a workbook, or the number of a table in a text file."),
    "encoding": ("NAME", "The encoding of a text file, such as cp1252."),
    "separator": ("MARK", "Between fields: one character, tab or space."),
    "decimal": ("MARK", "The decimal mark: point or comma."),
    "na": ("VALUES", "More values that mean missing, as in B,C,-99."),
    "date_format": ("FORMAT", "As in %d/%m/%Y; or yyyyq, yyyymm, yyyyww or number."),
    "threads": ("N", "The most threads to use.  [default: all cores]"),
    "workers": ("N", "Run on a local Dask cluster of so many processes."),
    "scheduler": ("ADDRESS", "Run on an existing Dask cluster."),
    "strict": (None, "Fail where a row, a regressor or a standard error would be lost."),
}
_FIELDS = {field.name: field for group in options.GROUPS for field in fields(group)}

ALL = tuple(_HELP)
READING = tuple(field.name for field in fields(options.Reading))
SAMPLE = ("cluster", "entity", "time", "time_step", "where", "weights", "let", "set")
MODEL = ("model", "left", "right", "gmm_weights", "keep_singletons", "like")
TRIALS = ("se", "lags", "ssc", "psd", "dist", "level", "reps", "seed", "wild_weights")


def _keyword(
    name: str, annotation: Any, default: Any, *declared: str, **more: Any
) -> inspect.Parameter:
    option = typer.Option(options.flag(name), *declared, **more)
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=Annotated[annotation, option])


def _shared(name: str, defaults: bool) -> inspect.Parameter:
    field, (metavar, text) = _FIELDS[name], _HELP[name]
    if name == "label" or get_origin(field.type) is tuple:
        return _keyword(name, list[str] | None, None, metavar=metavar, help=text)
    kind: Any = field.type
    defaults = defaults and name not in options.SET_BY_LIKE  # so as to tell when it is given
    default = field.default if defaults else None
    return _keyword(name, kind if defaults else kind | None, default, metavar=metavar, help=text)


def takes(*names: str, defaults: bool = True) -> Callable[[Command], Command]:
    """Give a command these shared flags and those for output, in place of its **flags."""

    def decorate(command: Command) -> Command:
        own = list(inspect.signature(command).parameters.values())[:-1]
        files = "Write .txt .csv .tex .md .json .parquet, or a plot as .png .svg .pdf. May repeat."
        parameters = [
            *own,
            *(_shared(name, defaults) for name in names),
            _keyword("format", Format | None, None, help="The output format.  [default: table]"),
            _keyword("output", list[Path] | None, None, "-o", metavar="FILE", help=files),
            _keyword("quiet", bool, False, "-q", help="Print no notes and no progress bar."),
        ]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {it.name: it.annotation for it in parameters}
        return command

    return decorate
