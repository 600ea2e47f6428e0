from typing import Any

import panelse
from panelse.cli.flags import MODEL, READING, SAMPLE, TRIALS, File, OneFormula, takes
from panelse.cli.output import deliver


@takes(*SAMPLE, *MODEL, *TRIALS, "keep", "drop", *READING, "threads", "strict")
def diagnose(file: File, formula: OneFormula, **flags: Any) -> None:
    """Measure the dependence in a model, and advise which error to report.

    \b
    Example:
      panelse diagnose data.parquet "roa ~ lnhhi + pb" --cluster firm year
    """
    deliver(lambda **options: panelse.diagnose(file, formula, **options), flags, file)
