"""The types of the public functions' arguments, and how their keywords become options.

Each function spells out its keywords, so that an editor completes them and mypy checks them. Their
meaning is declared in `panelse.options`, and a test keeps the two in step. `**unknown` takes a
misspelt one, which mypy refuses and which becomes a `UsageError` that names the nearest.
"""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Protocol, cast

import polars as pl


class _ArrowTable(Protocol):
    def __arrow_c_stream__(self) -> object: ...


class _PandasFrame(Protocol):
    @property
    def iloc(self) -> object: ...


FilePath = str | PathLike[str]
Data = FilePath | pl.DataFrame | pl.LazyFrame | _PandasFrame | _ArrowTable
Texts = str | Sequence[str]
Codes = str | float | Sequence[str | float]
LineNumbers = str | int | Sequence[str | int]
Cells = str | Sequence[str | float]


def given_in(arguments: Mapping[str, object], *positional: str) -> dict[str, object]:
    """The keywords of a call, from the `locals()` with which its function starts."""
    keywords = {name: value for name, value in arguments.items() if name not in positional}
    unknown = cast(Mapping[str, object], keywords.pop("unknown"))
    return {**keywords, **unknown}
