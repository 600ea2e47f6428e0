from typing import Annotated, Any

import typer

import panelse
from panelse.cli.flags import takes
from panelse.cli.output import deliver


@takes("se", "ssc", "psd", "dist", "level", "reps", "seed", "threads", defaults=False)
def replicate(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="thompson, petersen or gow.")],
    table: Annotated[int | None, typer.Option(help="One table, by its number.")] = None,
    **flags: Any,
) -> None:
    """Rerun a paper's Monte Carlo tables beside its published values.

    The draws, level and distribution are the paper's own unless given. --se keeps some methods.

    \b
    Examples:
      panelse replicate thompson
      panelse replicate petersen --table 1 --reps 500
    """
    deliver(lambda **options: panelse.replicate(paper, table=table, **options), flags)
