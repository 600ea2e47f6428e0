"""Turns the declared options into Typer's flags, and lists them by section in --help."""

import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, TypeVar

import typer
from typer.core import TyperCommand

from panelse.options.commands import MOST_USED, TAKES, Share
from panelse.options.declaration import Form, Option, Section
from panelse.options.output import Delivery

Command = TypeVar("Command", bound=Callable[..., None])
SHORT = {"output": "-o", "quiet": "-q"}
_MOST_USED = "Most used"


def options_of(command: str) -> list[Option]:
    return [*TAKES[command], *Delivery.declared()]


def _needed(options: list[Option], words: Sequence[str]) -> list[Option]:
    """Typer is slow to set up a flag, so it gets them all only for --help or a mistyped one."""
    spelled = {word.partition("=")[0] for word in words if word.startswith("-")}
    used = [it for it in options if {it.flag, SHORT.get(it.name)} & spelled]
    return used if words and len(used) == len(spelled) else options


def with_flags(command: Command, words: Sequence[str] = ()) -> Command:
    """Gives a command the flags that are declared for its name, in place of its **flags."""
    written = inspect.signature(command).parameters.values()
    arguments = [it for it in written if it.kind is it.POSITIONAL_OR_KEYWORD]
    options = _needed(options_of(command.__name__), words)
    parameters = [*arguments, *(_parameter(it, command.__name__) for it in options)]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {it.name: it.annotation for it in parameters}
    return command


def _parameter(option: Option, command: str) -> inspect.Parameter:
    """A flag is None unless given, so that defaults and --like are applied in one place."""
    spellings = [option.flag, SHORT[option.name]] if option.name in SHORT else [option.flag]
    flag = typer.Option(
        *spellings,
        help=option.description(),
        metavar=option.value_name or None,
        rich_help_panel=_MOST_USED if option.name in MOST_USED.get(command, ()) else option.section,
    )
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[_as_typed(option), flag],
    )


def _as_typed(option: Option) -> object:
    """The Python type into which Typer converts the value of a flag."""
    if option.form is not Form.ONE:
        return list[str] | None
    if option.choices:
        return Literal[option.choices]
    return str if option.type == Share else option.type


class SectionedCommand(TyperCommand):
    """Lists the flags by section in plain text, which Typer does only in Rich's boxes.

    Typer keeps the types of `ctx` and `formatter` private.
    """

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*(name for name, _ in self._arguments()), "[OPTIONS]"]

    def _arguments(self) -> list[tuple[str, str]]:
        """Without the Python types that Typer would print beside them."""
        arguments = (it for it in self.params if it.param_type_name == "argument")
        return [(str(it.metavar), getattr(it, "help", "")) for it in arguments]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[Any]] = {"Arguments": self._arguments(), _MOST_USED: []}
        sections |= {section: [] for section in Section}
        for flag in (it for it in self.get_params(ctx) if it.param_type_name == "option"):
            title = getattr(flag, "rich_help_panel", None) or Section.RUNNING
            sections[title].append(flag.get_help_record(ctx))
        for title, entries in sections.items():
            if entries:
                with formatter.section(title):
                    formatter.write_dl(entries, col_max=24)
