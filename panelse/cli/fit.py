from typing import Annotated, Any

import typer

import panelse
from panelse.cli.flags import ALL, File, Prefix, Save, takes
from panelse.cli.output import deliver


@takes(*ALL)
def fit(
    file: File,
    formulas: Annotated[
        list[str],
        typer.Argument(
            metavar="FORMULA...", help="y ~ x1 + x2 | effects | endogenous ~ instruments"
        ),
    ],
    save: Save = None,
    prefix: Prefix = None,
    **flags: Any,
) -> None:
    """Estimate a regression, with every standard error side by side.

    \b
    Examples:
      panelse fit data.parquet "roa ~ lnhhi + pb" --cluster firm year
      panelse fit data.csv "roa ~ lag(pb) | firm + year" --cluster firm year -o table.tex
      panelse fit data.dta "ret ~ beta" --time month --se fm,fm-nw:6,dk:auto --show se
      panelse fit data.csv "y ~ x" "y ~ x | firm" --se cluster:firm --layout models --stars
    """
    flags |= {"save": save, "prefix": prefix}
    deliver(lambda **options: panelse.fit(file, formulas, **options), flags, file)
