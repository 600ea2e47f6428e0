"""Turns the declared options into Typer's flags."""

import inspect
from collections.abc import Callable
from typing import Annotated, Literal, TypeVar

import typer

from panelse.options.commands import TAKES, Share
from panelse.options.declaration import Form, Option
from panelse.options.output import Delivery

Command = TypeVar("Command", bound=Callable[..., None])
SHORT = {"output": "-o", "quiet": "-q"}


def options_of(command: str) -> list[Option]:
    return [*TAKES[command], *Delivery.declared()]


def with_flags(command: Command) -> Command:
    """Give a command the flags that are declared for its name, in place of its **flags."""
    written = inspect.signature(command).parameters.values()
    arguments = [it for it in written if it.kind is it.POSITIONAL_OR_KEYWORD]
    parameters = [*arguments, *map(_parameter, options_of(command.__name__))]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {it.name: it.annotation for it in parameters}
    return command


def _parameter(option: Option) -> inspect.Parameter:
    """Each is None unless given, so that defaults and --like are applied in one place."""
    spellings = [option.flag, SHORT[option.name]] if option.name in SHORT else [option.flag]
    flag = typer.Option(*spellings, help=option.help)
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[_as_typed(option), flag],
    )


def _as_typed(option: Option) -> object:
    """The type that Typer is to read the flag's words as."""
    if option.form is not Form.ONE:
        return list[str] | None
    if option.choices:
        return Literal[option.choices]
    return str if option.type == Share else option.type
