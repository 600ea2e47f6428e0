"""Notes, and the phrases that notes and errors are made of."""

import difflib
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from panelse.common.records import record
from panelse.errors import DataError, UsageError

Text = TypeVar("Text", bound=str)

# Control characters, line separators, bidirectional overrides, and what XML cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")

BACKSLASHES = (
    "In double quotes, a backslash starts an escape. Use single quotes, or forward slashes"
)
_ESCAPED = str.maketrans({"\t": "/t", "\n": "/n", "\r": "/r", "\f": "/f", "\b": "/b"})


@record
class Note:
    """One line that changes how a result should be read."""

    text: str
    loss: bool = False  # a row, a regressor or a standard error is gone, so --strict fails
    terms: tuple[str, ...] = ()  # whose errors are gone, which is no loss if none is shown


def blank_standard_errors(text: str, terms: Iterable[str]) -> Note:
    return Note(text, loss=True, terms=tuple(terms))


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey instead of showing."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def quoted(value: object, limit: int = 60) -> str:
    text = printable(str(value))
    return f"'{text}'" if len(text) <= limit else f"'{text[:limit]}…'"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def listed(items: Iterable[str], limit: int = 8, last: str = "and") -> str:
    """'a, b and c', cut short past `limit` items."""
    names = list(items)
    if len(names) > limit:
        names[limit - 1 :] = [f"{len(names) - limit + 1:,} more"]
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else "".join(names)


def suggest_methods(alternatives: Sequence[str], ran: Collection[str]) -> str:
    """Points to a better method: one that is in the table already, or else one to ask for."""
    if shown := [name for name in alternatives if name in ran]:
        return f"Go by {listed(shown, last='or')}."
    return f"See --se {listed(alternatives, last='or')}."


def suggestion(name: str, known: Iterable[str]) -> str:
    """Offer the known names nearest to a mistyped one, or else the first few."""
    by_fold = {candidate.strip().casefold(): candidate.strip() for candidate in known}
    near = difflib.get_close_matches(name.casefold()[:100], by_fold, n=3, cutoff=0.6)
    if near:
        return f"Did you mean {listed((quoted(by_fold[key]) for key in near), last='or')}?"
    return f"There are {listed(map(quoted, by_fold.values()), limit=12)}."


def find_name(name: str, names: Iterable[Text]) -> Text | None:
    """The name that a user means: exactly or, if unambiguous, whatever the case and spacing."""

    def loose(text: str) -> str:
        return "".join(text.replace("`", "").split())

    known = list(dict.fromkeys(names))
    for key in (str, loose, lambda text: loose(text).casefold()):
        if len(found := [it for it in known if key(it) == key(name)]) == 1:
            return found[0]
    return None


def refuse_escapes(path: str) -> None:
    """Refuses a path such as "data\\table.csv", in which TOML or Python has read a tab."""
    if path.translate(_ESCAPED) != path and not os.path.lexists(path):
        mended = quoted(path.translate(_ESCAPED).replace("\\", "/"), 200)
        raise UsageError(f"A path holds a tab or the like. {BACKSLASHES}: {mended}")


@contextmanager
def opening(name: str, if_folder: str) -> Iterator[None]:
    """Turns the system's refusal to open a file into a `DataError`."""
    try:
        yield
    except FileNotFoundError as error:
        refuse_escapes(name)
        raise DataError(
            f"There is no file {quoted(name, 200)}. Check its name and folder."
        ) from error
    except IsADirectoryError as error:
        raise DataError(if_folder) from error
    except OSError as error:
        if not (error.filename or isinstance(error, PermissionError | NotADirectoryError)):
            raise  # the file is open, and its reader has failed
        refuse_escapes(name)  # Windows calls such a name invalid
        raise DataError(
            f"{printable(name)} cannot be opened: {error.strerror}. Check its path and permissions."
        ) from error
