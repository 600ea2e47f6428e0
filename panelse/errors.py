"""The errors that panelse raises on purpose. Each message names the cause and the way out."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType


class PanelseError(Exception):
    """The base of every error that panelse raises on purpose."""

    exit_code = 1


class DataError(PanelseError):
    """The data or the model cannot be used."""


class UsageError(PanelseError):
    """An option or the formula is wrong, whatever the data hold."""

    exit_code = 2


class NotApplicableError(DataError):
    """A method cannot be right for this model or sample. `--se all` passes over it."""

    def __init__(self, reason: str, advice: str = "") -> None:
        super().__init__(f"{reason} {advice}".strip())
        self.reason = reason


@contextmanager
def within(place: str | None) -> Iterator[None]:
    """Start the message of any error with the place, such as a group or a table, that it is in."""
    try:
        yield
    except PanelseError as error:
        if place:
            error.args = (f"{place}: {error}",)
        raise


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            f"{purpose} needs the package {module.split('.')[0]}. "
            f'In the panelse folder, run: pip install ".[{extra}]"'
        ) from error
