"""Panel regressions with every standard error side by side."""

from typing import TYPE_CHECKING

from panelse.errors import DataError, PanelseError, UsageError
from panelse.version import __version__

if TYPE_CHECKING:
    from panelse.api import (
        describe,
        diagnose,
        fit,
        groups,
        placebo,
        prepare,
        replicate,
        run,
        simulate,
        summary,
        table,
    )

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


if not TYPE_CHECKING:  # a type checker would take any name for an attribute

    def __getattr__(name: str) -> object:
        # Late, so that --help is quick and --threads is set before polars and NumPy load.
        if name in __all__:
            from panelse import api

            return getattr(api, name)
        raise AttributeError(f"module 'panelse' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
