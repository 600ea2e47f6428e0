"""A command's --help: the flags that most people need, and then the others by section."""

from typing import Any

from typer.core import TyperCommand

from panelse.cli.flags import SHORT, options_of
from panelse.common.messages import listed
from panelse.options.commands import MOST_USED
from panelse.options.declaration import Form, Option, Section

_FLAG_WIDTH = 24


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
