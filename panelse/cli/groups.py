from typing import Annotated, Any

import typer

import panelse
from panelse.cli.flags import READING, SAMPLE, File, OneFormula, Prefix, Save, takes
from panelse.cli.output import deliver

_ROWS = "The fewest usable rows in a regression.  [default: one more than its coefficients]"


@takes(
    *(flag for flag in SAMPLE if flag != "cluster"),
    *READING,
    "threads",
    "workers",
    "scheduler",
    "strict",
)
def groups(
    file: File,
    formula: OneFormula,
    by: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN...", help="The columns that make a group.")
    ] = None,
    window: Annotated[
        int | None, typer.Option(metavar="N", help="Fit each period on it and the N − 1 before.")
    ] = None,
    min_rows: Annotated[int | None, typer.Option(metavar="N", help=_ROWS)] = None,
    save: Save = None,
    prefix: Prefix = None,
    **flags: Any,
) -> None:
    """Fit least squares in each group, or in rolling windows.

    \b
    Examples:
      panelse groups data.parquet "acc ~ d_rev + ppe" --by sic2 fyear --save accruals.parquet
      panelse groups crsp.parquet "ret ~ mkt" --by permno --time month --window 60 -o betas.csv
    """
    flags |= {"by": by, "window": window, "min_rows": min_rows, "save": save, "prefix": prefix}
    deliver(lambda **options: panelse.groups(file, formula, **options), flags, file)
