"""Panel regressions with every standard error side by side."""

from importlib import import_module
from typing import TYPE_CHECKING

from panelse.errors import DataError, PanelseError, UsageError
from panelse.version import __version__

if TYPE_CHECKING:
    from panelse.api.checks import describe, diagnose, placebo
    from panelse.api.regressions import fit, groups
    from panelse.api.simulations import replicate, simulate
    from panelse.api.steps import prepare
    from panelse.api.tables import run, summary, table

__all__ = [
    "DataError",
    "PanelseError",
    "UsageError",
    "__version__",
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

_MODULES = {
    "checks": ("describe", "diagnose", "placebo"),
    "regressions": ("fit", "groups"),
    "simulations": ("replicate", "simulate"),
    "steps": ("prepare",),
    "tables": ("run", "summary", "table"),
}


if not TYPE_CHECKING:  # a type checker would take any name for an attribute

    def __getattr__(name: str) -> object:
        # Late, so that --help is quick and --threads is set before polars and NumPy load.
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"panelse.api.{module}"), name)
        raise AttributeError(f"module 'panelse' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
