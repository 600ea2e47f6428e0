"""How an option is declared: once, for the command line, Python and the study file alike."""

import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import Field, field, fields, replace
from enum import Enum, StrEnum, auto
from functools import cache, cached_property
from typing import Literal, TypeVar, get_args, get_origin

from panelse.common.messages import listed, quoted
from panelse.common.records import record
from panelse.errors import UsageError

T = TypeVar("T")
_SHORT_CHOICES = 15  # characters; longer lists of choices are given in the help, not after the flag


class Section(StrEnum):
    """Where an option stands in --help."""

    DATA = "Data"
    MODEL = "Model"
    ERRORS = "Standard errors"
    TABLE = "Table"
    RUNNING = "Running"


class Form(Enum):
    """How an option's values are given."""

    ONE = auto()
    LIST = auto()  # parted by spaces or commas, or with the flag repeated
    PHRASES = auto()  # as a list, but a comma may belong to a value
    REPEATED = auto()  # one value each time that the flag is given
    NAMED = auto()  # likewise, as name=value. From Python, a dict


@record
class Option:
    section: Section
    help: str
    metavar: str | None
    form: Form
    bounds: tuple[int, int] | None  # of a whole number
    default: object
    name: str = ""
    type: object = None

    @property
    def flag(self) -> str:
        return flag(self.name)

    @cached_property
    def choices(self) -> tuple[str, ...]:
        kinds = (self.type, *get_args(self.type))
        return next((get_args(kind) for kind in kinds if get_origin(kind) is Literal), ())

    @property
    def value_name(self) -> str:
        """What stands for its value after the flag, as in COLUMN... for a list."""
        choices = "|".join(self.choices)
        name = self.metavar or (choices if len(choices) <= _SHORT_CHOICES else "NAME")
        return f"{name}..." if self.form in (Form.LIST, Form.PHRASES) else name

    def description(self, as_flag: bool = True) -> str:
        """Its help, with its choices and its default."""
        sentences = [self.help]
        if self.choices and not (as_flag and "|" in self.value_name):
            sentences.append(f"One of {listed(self.choices, limit=20, last='or')}.")
        if self.form is Form.ONE and self.default is not None and self.type is not bool:
            sentences.append(f"By default, {self.default}.")
        elif self.form in (Form.REPEATED, Form.NAMED):
            in_python = "Takes a dict too." if self.form is Form.NAMED else "Takes a list too."
            sentences.append("May be repeated." if as_flag else in_python)
        return " ".join(sentences)


def option(
    default: T,
    section: Section,
    help: str,
    metavar: str | None = None,
    form: Form = Form.ONE,
    bounds: tuple[int, int] | None = None,
) -> T:
    """A field of an `OptionSet`, whose name and annotation are the option's name and type."""
    declared = Option(section, help, metavar, form, bounds, default)
    return field(default_factory=lambda: default, metadata={"option": declared})


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@record
class OptionSet:
    """Options that are used together. Making one tidies its lists and checks its values."""

    @classmethod
    def declared(cls, *names: str) -> list[Option]:
        """Its options with these names, or else all of them."""
        found = _by_name(fields(cls))
        return [found[name] for name in names or found]

    def __post_init__(self) -> None:
        for declared in self.declared():
            self._set(declared.name, checked(declared, getattr(self, declared.name)))

    def _set(self, name: str, value: object) -> None:
        setattr(self, name, value)


@cache
def _by_name(own: tuple[Field[object], ...]) -> dict[str, Option]:
    return {it.name: replace(it.metadata["option"], name=it.name, type=it.type) for it in own}


def checked(declared: Option, value: object) -> object:
    """The value as the code expects it: a tuple of texts, or one of the choices or in bounds."""
    if declared.form is Form.NAMED and isinstance(value, Mapping):
        return value
    if declared.form is not Form.ONE:
        items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        texts = tuple(map(str, items))
        return tuple(filter(None, split_list(texts))) if declared.form is Form.LIST else texts
    if value is None and declared.default is None:
        return None
    if declared.choices and value not in declared.choices:
        choices = listed(declared.choices, last="or")
        raise UsageError(f"{declared.flag} takes {choices}, not {quoted(value)}.")
    if declared.bounds:
        low, high = declared.bounds
        if not (isinstance(value, numbers.Integral) and low <= int(value) <= high):
            raise UsageError(
                f"{declared.flag} takes a whole number from {low:,} to {high:,}, "
                f"not {quoted(value)}."
            )
        return int(value)
    return _of_its_type(declared, value)


def _of_its_type(declared: Option, value: object) -> object:
    """Refuses a value of the wrong type, since margins="no" would otherwise count as true."""
    if declared.type is bool and isinstance(value, str) and value.lower() not in ("yes", "true"):
        raise UsageError(f"{declared.name} takes True or False, not the text {quoted(value)}.")
    if declared.type == str | None and isinstance(value, list | tuple | Mapping) and value:
        raise UsageError(f"{declared.name} takes one text, not a {type(value).__name__}.")
    return value


def split_list(items: Iterable[str], separator: str = ",") -> tuple[str, ...]:
    """Split at each separator that stands outside backticks and brackets."""
    parts = []
    for item in items:
        depth, start = 0, 0
        for token in re.finditer(rf"`[^`]*`|[][(){re.escape(separator)}]", item):
            depth += (token[0] in ("(", "[")) - (token[0] in (")", "]"))
            if token[0] == separator and depth <= 0:
                parts.append(item[start : token.start()])
                start = token.end()
        parts.append(item[start:])
    return tuple(part.strip() for part in parts)


def split_named(text: str, usage: str) -> tuple[str, str]:
    """name=value. The name may be a term with an = of its own, as I(a == 1) is."""
    name = split_list([text], "=")[0]
    rest = text.lstrip()[len(name) :].lstrip()
    if not name or not rest.startswith("="):
        raise UsageError(f"{usage}, not {quoted(text)}.")
    return name, rest[1:]
