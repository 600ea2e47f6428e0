"""Lets --cluster and --se take several words, which the flag parser cannot do by itself."""

import glob
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from panelse.cli.flags import SHORT, options_of
from panelse.options.declaration import Form

_STEP = re.compile(r"\s*\w+\s*\(")


def spread_lists(words: Sequence[str], command: str) -> list[str]:
    """Rewrite `--cluster a b` as `--cluster a --cluster b`, leaving the file and formulas be."""
    options = options_of(command)
    lists = {option.flag for option in options if option.form in (Form.LIST, Form.PHRASES)}
    with_values = {
        spelling
        for option in options
        if option.type is not bool
        for spelling in (option.flag, SHORT.get(option.name))
    }
    owner: dict[int, str] = {}  # the words that a list flag may claim beyond its first
    free, flag, awaited = [], None, False
    for position, word in enumerate(words):
        if awaited:
            awaited = False
        elif word == "--":
            free += [i for i in range(position + 1, len(words)) if not _is_formula(words[i])]
            break
        elif word.startswith("-") and word != "-":
            name, joined, _ = word.partition("=")
            flag = name if name in lists else None
            awaited = not joined and name in with_values
        elif _is_formula(word) or (command == "prepare" and _STEP.match(word)):
            flag = None
        elif flag:
            owner[position] = flag
        else:
            free.append(position)
    if command == "summary" and owner and len(free) < 2 and not any(map(_is_formula, words)):
        del owner[max(owner)]  # its terms, which have no ~ to be known by
    if not free and owner:
        file = _likeliest_file(words, owner)
        owner.pop(file, None)
    return [
        part
        for position, word in enumerate(words)
        for part in ([owner[position], word] if position in owner else [word])
    ]


def _is_formula(word: str) -> bool:
    return "~" in word and not _is_path(word)


def _is_path(word: str) -> bool:
    try:
        return (
            word == "-"
            or Path(word).expanduser().exists()
            or bool(glob.has_magic(word) and "/" in word)
        )
    except (OSError, RuntimeError, ValueError):
        return False


def _likeliest_file(words: Sequence[str], claimed: Collection[int]) -> int:
    """The position of the data file among the words of list flags, or −1.

    It is the last word of a list that comes before any formula. A file that exists is preferred.
    """
    formula = next((i for i, word in enumerate(words) if _is_formula(word)), len(words))
    ends = [position for position in claimed if position + 1 not in claimed and position < formula]
    return max(
        ends,
        key=lambda position: (_is_path(words[position]), "." in words[position], position),
        default=-1,
    )
