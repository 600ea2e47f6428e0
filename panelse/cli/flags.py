"""Turns the declared options into Typer's flags, and lists them by section in --help."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

import typer
from typer.core import TyperCommand

from panelse.common.messages import listed
from panelse.options.commands import MOST_USED, TAKES, Share
from panelse.options.declaration import Form, Option, Section
from panelse.options.output import Delivery

Command = TypeVar("Command", bound=Callable[..., None])
SHORT = {"output": "-o", "quiet": "-q"}

_FLAG_WIDTH = 24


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


class SectionedCommand(TyperCommand):
    """Typer keeps the types of `ctx` and `formatter` private."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*(name for name, _ in self._arguments()), "[OPTIONS]"]

    def _arguments(self) -> list[tuple[str, str]]:
        arguments = (it for it in self.params if it.param_type_name == "argument")
        return [(str(it.metavar), getattr(it, "help", "")) for it in arguments]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        command = self.name or ""
        options = {option.name: option for option in options_of(command)}
        sections: dict[str, list[tuple[str, str]]] = {
            "Arguments": self._arguments(),
            "Most used": [_entry(options.pop(name)) for name in MOST_USED.get(command, ())],
        }
        for section in Section:
            sections[section] = [_entry(it) for it in options.values() if it.section is section]
        sections[Section.RUNNING].append(("-h, --help", "Show this help."))
        for title, entries in sections.items():
            if entries:
                with formatter.section(title):
                    padded = [(flag.ljust(_FLAG_WIDTH), text) for flag, text in entries]
                    formatter.write_dl(padded, col_max=_FLAG_WIDTH)


def _entry(option: Option) -> tuple[str, str]:
    """The flag as it is typed, and its help with its choices and default."""
    flag = f"{SHORT[option.name]}, {option.flag}" if option.name in SHORT else option.flag
    sentences, value = [option.help], option.metavar or "|".join(option.choices)
    if option.choices and len(f"{flag} {value}") > _FLAG_WIDTH:
        value = "NAME"
        sentences.append(f"One of {listed(option.choices, limit=20, last='or')}.")
    if option.form in (Form.LIST, Form.PHRASES):
        value += "..."
    elif option.form is not Form.ONE:
        sentences.append("May repeat.")
    elif option.default is not None and option.type is not bool:
        sentences.append(f"By default, {option.default}.")
    return f"{flag} {value}".strip(), " ".join(sentences)
