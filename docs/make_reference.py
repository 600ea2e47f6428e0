"""Writes docs/reference.md from the declarations of the options, functions, models and methods."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from panelse.cli.commands import COMMANDS
from panelse.cli.flags import SHORT, options_of
from panelse.formula.functions import FUNCTIONS
from panelse.formula.functions.records import (
    OfGroups,
    RowFunction,
    Shorthand,
    TimeFunction,
)
from panelse.methods.catalogue import METHODS
from panelse.options.declaration import Section
from panelse.options.models import MODELS
from panelse.steps.catalogue import STEPS

INTRODUCTION = """# Reference

Every command, option, step, function, model and method. `python docs/make_reference.py` writes
this page from the code, and a test fails if it is out of date.

In Python and in a [study file](study-file.md), an option has its flag's name with `_` for `-`.
A value that ends in `...` is a list, separated by spaces or commas."""

KINDS = {
    "Functions of one row": (
        RowFunction | Shorthand,
        "[Formulas](formulas.md) describes `I()`, `C()`, `offset()`, the operators and `NA`.",
    ),
    "Functions across time": (
        TimeFunction,
        "`lag`, `lead` and `diff` go one period unless told otherwise. In a formula, they may take "
        "a range: `lag(x, 1:3)`.",
    ),
    "Statistics": (
        OfGroups,
        "[Formulas](formulas.md#statistics) describes their keywords, such as `by=` and `window=`.",
    ),
}


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def options_table(section: Section) -> str:
    """An option that means something else in some commands has a row for each meaning."""
    takers = defaultdict(list)
    for command in COMMANDS:
        for option in (it for it in options_of(command) if it.section is section):
            flags = ", ".join(filter(None, [SHORT.get(option.name), option.flag]))
            usage = f"`{flags} {option.value_name}".strip() + "`"
            takers[option.flag, usage, option.description().replace("*", "`*`")].append(command)
    rows = (
        [usage, text, "all" if len(commands) == len(COMMANDS) else ", ".join(commands)]
        for (_, usage, text), commands in sorted(takers.items(), key=lambda item: item[0][0])
    )
    return table(["option", "meaning", "commands"], rows)


def reference() -> str:
    commands = [[f"`{name}`", (it.__doc__ or "").splitlines()[0]] for name, it in COMMANDS.items()]
    parts = [INTRODUCTION, "## Commands", table(["command", "what it does"], commands)]
    for section in Section:
        parts += [f"## Options: {section.lower()}", options_table(section)]
    steps = [[f"`{it.usage}`", " ".join((it.__doc__ or "").split())] for it in STEPS.values()]
    parts += ["## Steps", "[Preparing data](preparing.md) has the rules that they share."]
    parts += [table(["step", "what it does"], steps)]
    for title, (kind, about) in KINDS.items():
        functions = [
            [f"`{it.usage}`", it.help] for it in FUNCTIONS.values() if isinstance(it, kind)
        ]
        parts += [f"## {title}", about, table(["function", "value"], functions)]
    models = [
        [f"`{name}`", it.title, *("yes" if on else "no" for on in abilities)]
        for name, it in MODELS.items()
        for abilities in [(it.absorbs_effects, it.is_linear, it.has_margins)]
    ]
    header = ["`--model`", "estimator", "fixed effects", "instruments", "`--margins`"]
    parts += ["## Models", "[Models](models.md) defines them.", table(header, models)]
    methods = [[f"`{name}`", it.about, it.argument] for name, it in METHODS.items()]
    header = ["`--se`", "what it is", "after a colon"]
    parts += ["## Methods", "[Methods](methods.md) gives their formulas.", table(header, methods)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), "utf-8")
