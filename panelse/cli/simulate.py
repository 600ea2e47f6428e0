from pathlib import Path
from typing import Annotated, Any

import typer

import panelse
from panelse.cli.flags import TRIALS, takes
from panelse.cli.output import deliver

_SHARES = "components: the {} effect's share of the variance of x and of the error."


@takes(*TRIALS, "threads")
def simulate(
    design: Annotated[
        str,
        typer.Argument(metavar="DESIGN", help="thompson-a, thompson-b, thompson-c or components."),
    ],
    firms: Annotated[int | None, typer.Option(help="[default: 50; 500 for components]")] = None,
    periods: Annotated[int | None, typer.Option(help="[default: 25; 10 for components]")] = None,
    rho: Annotated[float, typer.Option(help="components: the autocorrelation within a firm.")] = 0,
    firm_share: Annotated[str, typer.Option(metavar="X,E", help=_SHARES.format("firm"))] = "0",
    time_share: Annotated[str, typer.Option(metavar="X,E", help=_SHARES.format("time"))] = "0",
    absorb: Annotated[
        list[str] | None, typer.Option(metavar="firm|year", help="Effects to absorb.")
    ] = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write one draw as .csv or .parquet instead."),
    ] = None,
    **flags: Any,
) -> None:
    """Count how often each method rejects a true null in simulated panels.

    \b
    Examples:
      panelse simulate thompson-b --firms 50 --periods 25
      panelse simulate components --firm-share 0.5 --se ols,cluster:firm,fm
    """
    flags |= {"firms": firms, "periods": periods, "rho": rho, "absorb": absorb or (), "save": save}
    flags |= {"firm_share": firm_share, "time_share": time_share}
    deliver(lambda **options: panelse.simulate(design, **options), flags)
