from typing import Annotated, Any, Literal

import typer

import panelse
from panelse.cli.flags import MODEL, READING, SAMPLE, TRIALS, File, OneFormula, takes
from panelse.cli.output import deliver


@takes(*SAMPLE, *MODEL, *TRIALS, *READING, "threads", "strict")
def placebo(
    file: File,
    formula: OneFormula,
    kind: Annotated[
        Literal["firm", "time", "factor"],
        typer.Option(help="AR(1) within each entity, one AR(1) for all, or a long-short factor."),
    ] = "firm",
    rho: Annotated[float, typer.Option(help="The placebo's autocorrelation.")] = 0.8,
    **flags: Any,
) -> None:
    """Count how often a random regressor comes out significant in your model.

    \b
    Example:
      panelse placebo data.parquet "roa ~ pb" --cluster firm year --kind time
    """
    flags |= {"kind": kind, "rho": rho}
    deliver(lambda **options: panelse.placebo(file, formula, **options), flags, file)
