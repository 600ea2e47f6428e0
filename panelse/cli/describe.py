from typing import Any

import panelse
from panelse.cli.flags import READING, File, takes
from panelse.cli.output import deliver


@takes("entity", "time", "time_step", *READING, "threads")
def describe(file: File, **flags: Any) -> None:
    """Show how a file is read: its columns, and the shape of its panel.

    \b
    Examples:
      panelse describe compustat.csv
      panelse describe crsp.csv --entity permno --time date --na B,C
    """
    deliver(lambda **options: panelse.describe(file, **options), flags, file)
