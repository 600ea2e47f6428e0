"""The types of the public functions' arguments, and how their keywords become options.

Each function spells out its keywords, so that an editor completes them and mypy checks them. Their
meaning is declared in `panelse.options`, and a test keeps the two in step. `**unknown` takes a
misspelt one, which mypy refuses and which becomes a `UsageError` that names the nearest.
"""

import inspect
import re
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Protocol, TypeVar, cast

import polars as pl

from panelse.options.commands import TAKES
from panelse.options.given import TAKEN_EVERYWHERE


class _ArrowTable(Protocol):
    def __arrow_c_stream__(self) -> object: ...


class _PandasFrame(Protocol):
    @property
    def iloc(self) -> object: ...


Function = TypeVar("Function", bound=Callable[..., object])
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
    for name in sorted(unknown.keys() & TAKEN_EVERYWHERE):
        text = f"{name} is not a keyword of this function, and may have no effect. Remove it."
        warnings.warn(text, stacklevel=3)
    return {**keywords, **unknown}


def with_keywords_described(function: Function) -> Function:
    """Adds every keyword to the docstring, before its example, in the words of the flag's help."""
    text, _, example = inspect.cleandoc(function.__doc__ or "").partition("\n\n>>> ")
    lines = [text, "", "Keyword Args:"]
    for option in TAKES[function.__name__]:
        described = re.sub(r"--[a-z][a-z-]+", _as_keyword, option.description(as_flag=False))
        entry = f"{option.name}: {described}"
        lines += textwrap.wrap(entry, 88, initial_indent=" " * 4, subsequent_indent=" " * 8)
    function.__doc__ = "\n".join(lines) + f"\n\n>>> {example}"
    return function


def _as_keyword(flag: re.Match[str]) -> str:
    return f"`{flag[0][2:].replace('-', '_')}`"
