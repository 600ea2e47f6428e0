"""The keys of a study file: where each may stand, and what values it takes."""

import json
import re
from collections.abc import Mapping
from enum import IntEnum
from typing import get_args

from panelse.common.messages import quoted, suggestion
from panelse.errors import UsageError
from panelse.options import Display, Reading
from panelse.options.commands import TAKES
from panelse.options.declaration import Form, Option, checked


class Depth(IntEnum):
    TOP = 0
    TABLE = 1
    COLUMN = 2


_REFUSED = {
    "save": "To save rows, make them in a [dataset.NAME], which takes save.",
    "prefix": "To add fitted values, use the step fit() in a [dataset.NAME].",
    "steps": "Steps belong to a [dataset.NAME], which a table then names with data.",
    "scheduler": "A study file opens no connection. Pass --scheduler to panelse run.",
    "format": "Each output's extension gives its format. For stdout, pass --format to panelse run.",
    "quiet": "Pass --quiet to panelse run.",
}
OPTIONS = {
    it.name: it
    for command in ("groups", "summary", "fit")
    for it in TAKES[command]
    if it.name not in _REFUSED
}
# Each kind of table has its own layouts.
OPTIONS["layout"] = Display.declared("layout")[0]
READING = tuple(option.name for option in Reading.declared())
_TEXTS, _LISTS = ("file", "data", "selection", "summary", "groups", "panel"), ("formula", "output")
_ALSO_NUMBERS = (
    "sheet",
    "time_step",
    "na",
    "row",
    "let",
    "heading",
    "header",
    "skip_lines",
    "keep_lines",
)
_OF_COLUMNS_TOO = ("label", "heading", "file_labels")
# The deepest place for each key that a column cannot have.
_DEEPEST = {
    **dict.fromkeys(["threads", "workers", "table", "dataset"], Depth.TOP),
    **dict.fromkeys(
        ["output", "panel", "summary", "correlations", "level", "column", "selection"], Depth.TABLE
    ),
    **dict.fromkeys(["groups", "window", "min_rows"], Depth.TABLE),
    **{it.name: Depth.TABLE for it in Display.declared() if it.name not in _OF_COLUMNS_TOO},
}
_PLACES = {Depth.TOP: "at the top of the file", Depth.TABLE: "to a [[table]], above its columns"}


_FLAG = re.compile(
    r"(\b(?:[Pp]ass|See|[Uu]se|Try|Write|or|as in) )?(?<![\w-])--([a-z]+(?:-[a-z]+)*)"
    r"([ =](?:'[^']*'|(?!--)[^\s\"]+?(?=[.,]?(?:\s|$))))?"
)
_PLAIN_WORDS = "|to|or|and|if|for|with|in|a|that"  # that follow a flag without being its value


def checked_keys(given: Mapping[str, object], depth: Depth) -> dict[str, object]:
    """The keys of one place, without the tables or columns in it. None stands for unset."""
    known = [*OPTIONS, *_TEXTS, *_LISTS, "table", "column", "dataset"]
    found = {}
    for key, value in given.items():
        if key in _REFUSED:
            raise UsageError(f"There is no key {quoted(key)}. {_REFUSED[key]}")
        if key == "version":
            raise UsageError(f"version belongs {_PLACES[Depth.TOP]}.")
        if key not in known:
            raise UsageError(f"There is no key {quoted(key)}. {suggestion(key, known)}")
        if depth > _DEEPEST.get(key, Depth.COLUMN):
            raise UsageError(f"{key} belongs {_PLACES[_DEEPEST[key]]}.")
        if depth == Depth.TOP and key in ("column", "panel", "selection", "groups"):
            raise UsageError(f"{key} belongs to a [[table]].")
        if key not in ("table", "column", "dataset"):
            found[key] = _value(key, value)
    return _with_one_source(found)


def dataset_keys(given: object) -> dict[str, object]:
    """The keys of one data set."""
    if not isinstance(given, dict):
        raise UsageError("Start each data set with a line such as [dataset.firms].")
    known = ["file", "data", "steps", "save", "entity", "time", "time_step", "quantiles", *READING]
    for key in given:
        if key not in known:
            raise UsageError(f"A data set has no key {quoted(key)}. {suggestion(key, known)}")
    return _with_one_source({key: _value(key, value) for key, value in given.items()})


def _with_one_source(keys: dict[str, object]) -> dict[str, object]:
    if keys.get("file") and keys.get("data"):
        raise UsageError("It has both file and data. Keep one.")
    return keys


def parts_of(given: Mapping[str, object], key: str, header: str) -> list[dict[str, object]]:
    """The tables of a study, or the columns of a table."""
    parts = given.get(key, [])
    if not (isinstance(parts, list) and all(isinstance(part, dict) for part in parts)):
        raise UsageError(f"Write each {key} under a line {header}, with two brackets.")
    return parts


def _value(key: str, value: object) -> object:
    option = OPTIONS.get(key)
    if key == "na" and isinstance(value, dict):
        return {column: _texts(key, codes) for column, codes in value.items()}
    if option and option.form is Form.NAMED:
        if not isinstance(value, dict):
            raise UsageError(f'{key} takes a table, as in {key} = {{ name = "text" }}.')
        read = _texts if key in ("row", "set") else _text
        return {name: read(key, item) for name, item in value.items()}
    if value == "":  # TOML has no null
        return None
    if key in (*_LISTS, "steps") or (option and option.form is not Form.ONE):
        return _texts(key, value)
    return checked(option, _scalar(option, value)) if option else _text(key, value)


def _scalar(option: Option, value: object) -> object:
    kinds = get_args(option.type) or (option.type,)
    if bool in kinds:
        wanted, fits = "true or false", type(value) is bool
    elif int in kinds:
        wanted, fits = "a whole number", type(value) is int
    elif float in kinds:
        wanted, fits = "a number", type(value) in (int, float)
    else:
        return _text(option.name, value)
    if not fits or (isinstance(value, int) and abs(value) > 2**63):
        raise UsageError(f"{option.name} takes {wanted}, not {_described(value)}.")
    return value


def _texts(key: str, value: object) -> list[str]:
    return [_text(key, item) for item in (value if isinstance(value, list) else [value])]


def _text(key: str, value: object) -> str:
    is_number = type(value) is float or (type(value) is int and abs(value) <= 2**63)
    if not (isinstance(value, str) or (is_number and key in _ALSO_NUMBERS)):
        raise UsageError(f"{key} takes text in quotes, not {_described(value)}.")
    if "\0" in str(value):
        raise UsageError(f"{key} holds a null character. Remove it.")
    return str(value)


def _described(value: object) -> str:
    if isinstance(value, str):
        return f"the text {quoted(value)}"
    kinds = {bool: "true or false", list: "a list", dict: "a table", int: "this number"}
    return kinds.get(type(value)) or str(value)


def with_keys(message: str) -> str:
    """A message with each flag named as a key. Advice to pass one reads as a line of TOML."""

    def as_key(match: re.Match[str]) -> str:
        verb, key, rest = match[1] or "", match[2].replace("-", "_"), match[3] or ""
        if (option := OPTIONS.get(key)) is None:
            return match[0]
        value = rest[1:].strip("'")
        is_value = value in option.choices or not re.fullmatch(_PLAIN_WORDS, value)
        if verb and option.type is not bool and is_value:
            is_number = (option.bounds or float in get_args(option.type)) and value[-1].isdigit()
            return f"{verb}{key} = {value if is_number else json.dumps(value, ensure_ascii=False)}"
        return verb + key + rest

    return _FLAG.sub(as_key, message)
