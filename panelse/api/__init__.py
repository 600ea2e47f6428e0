"""panelse from Python. Every flag of the command line is a keyword: --time-step is time_step.

Most commands are imported only when they are called, so that a plain fit does not wait for them.
"""

from panelse.api.checks import describe, diagnose, placebo
from panelse.api.regressions import fit, groups
from panelse.api.simulations import replicate, simulate
from panelse.api.steps import prepare
from panelse.api.tables import run, summary, table

__all__ = [
    "describe",
    "diagnose",
    "fit",
    "groups",
    "placebo",
    "prepare",
    "replicate",
    "run",
    "simulate",
    "summary",
    "table",
]
