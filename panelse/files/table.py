"""What every kind of input becomes: named columns that can be scanned by position."""

import dataclasses
import errno
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Protocol

import polars as pl

from panelse.common.messages import Note, listed, quoted, suggestion
from panelse.common.records import record
from panelse.common.stata_and_r import our_term
from panelse.errors import DataError
from panelse.options.lines import spell_lines

if TYPE_CHECKING:
    from panelse.files.values.kinds import Kind

HEAD_ROWS = 1_000
PLACE = "place"

Record = tuple[int, list[str]]  # a row of a text file or sheet: the line it ends on, and its cells


def field(position: int) -> str:
    """The internal name of a column. polars would read some users' names as patterns."""
    return f"c{position}"


def spelling_field(position: int) -> str:
    """Under this name a scan may also give the text from which a typed column was read."""
    return f"s{position}"


@record
class Scanned:
    """Columns as they are stored, with the means to report the line or row of a bad value."""

    frame: pl.LazyFrame
    height: int
    unit: str = "row"
    first: int = 1  # the number of the first row, unless the frame has a PLACE column

    def placed(self) -> pl.LazyFrame:
        """The frame with a PLACE column."""
        if PLACE in self.frame.collect_schema():
            return self.frame
        return self.frame.with_row_index(PLACE, offset=self.first)

    def find(self, position: int, condition: pl.Expr) -> tuple[str, object] | None:
        """The place and value of the first row that meets the condition."""
        found = self.placed().filter(condition).select(PLACE, field(position)).head(1).collect()
        return (f"{self.unit} {found[0, 0]}", found[0, 1]) if found.height else None


class Scanner(Protocol):
    def __call__(self, positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        """Scan some columns. Those in `numbers` may be parsed as such on the way."""


@dataclass
class Remarks:
    """A reader's notes on a file. Some are known only after the file has been scanned."""

    guesses: list[str] = dataclasses.field(default_factory=list)  # each follows "was read with"
    notes: list[Note] = dataclasses.field(default_factory=list)
    prose: list[str] = dataclasses.field(default_factory=list)  # lines skipped around the table


@record
class Table:
    label: str  # what messages call it
    names: Sequence[str]
    scan: Scanner
    # Some columns' first values, cheaply. Of one that is not text, its type may be all there is.
    heads: Callable[[Sequence[int]], Sequence[pl.Series]]
    decimal: str | None = None  # the decimal mark that the top of the file proves
    dots_may_group: bool = False  # whether 1.234 could be a thousand and more here
    remarks: Remarks = dataclasses.field(default_factory=Remarks)
    unreadable: Mapping[int, str] = dataclasses.field(default_factory=dict)  # position → why
    labels: Mapping[str, str] = dataclasses.field(default_factory=dict)  # Stata's and SAS's own
    # What a file says of a column's kind, such as its value labels, or what was settled before.
    kinds: "Mapping[int, Kind]" = dataclasses.field(default_factory=dict)
    row_groups: Callable[[], Sequence[int]] = tuple  # their lengths, in Parquet files
    aliases: Mapping[str, int] = dataclasses.field(default_factory=dict)  # second names
    settings: Collection[str] = ()  # which of encoding, separator and quotes its reader takes
    is_untyped: bool = False  # all is stored as text, so only the values show what a column holds
    hint: str = ""  # to add where a column is not found
    na: Sequence[str] = ()  # the values of --na for every column
    own_na: Mapping[int, Sequence[str]] = dataclasses.field(default_factory=dict)  # and for one

    def __post_init__(self) -> None:
        taken = set(map(_loose, self.names))
        names = [
            name if name.strip() or f"column_{number}" in taken else f"column_{number}"
            for number, name in enumerate(self.names, start=1)
        ]
        object.__setattr__(self, "names", names)

    def head(self, position: int) -> pl.Series:
        return self.heads([position])[0]

    def codes(self, position: int) -> list[str]:
        """All that --na makes missing in a column."""
        return [*self.na, *self.own_na.get(position, ())]

    def has(self, name: str) -> bool:
        return _loose(name) in map(_loose, self.names)

    def position(self, name: str) -> int:
        found = positions_named(name, self.names)
        found = found or [at for it, at in self.aliases.items() if _loose(it) == _loose(name)]
        if not found:
            raise NoColumnError(name, self.label, self.names, self.hint)
        if len(found) > 1:
            raise repeated_name(name, self, found)
        if found[0] in self.unreadable:
            raise DataError(self.unreadable[found[0]])
        return found[0]


def repeated_name(name: str, table: Table, positions: Sequence[int]) -> DataError:
    numbers = listed(str(at + 1) for at in positions)
    advice = "Rename them in the file."
    if table.is_untyped:
        advice = (
            "If another line holds the names, pass --header with its number. Or rename them in "
            "the file, or pass --header none with --skip-lines for the header, and write "
            f"column_{positions[0] + 1}."
        )
    return DataError(
        f"{table.label} has the column {quoted(name)} more than once (columns {numbers}). {advice}"
    )


class NoColumnError(DataError):
    def __init__(self, name: str, owner: str, known: Iterable[str], hint: str = "") -> None:
        ours = our_term(name)
        nearest = f"If that is Stata's spelling, write {ours}." if ours else suggestion(name, known)
        super().__init__(f"{owner} has no column {quoted(name)}. {nearest}{hint}")
        self.name = name

    def __reduce__(self) -> tuple[type[DataError], tuple[object, ...]]:
        return DataError, self.args  # for the way back from another process


def positions_named(name: str, names: Collection[str]) -> list[int]:
    """Matches exactly or, failing that, ignoring case and the kind and number of spaces."""
    exact, wanted = [i for i, known in enumerate(names) if known == name], _loose(name)
    return exact or [i for i, known in enumerate(names) if _loose(known) == wanted]


def names_matching(pattern: str, names: Collection[str]) -> dict[str, str]:
    """The names that fit a pattern, each with what its first * stands for. Case may differ."""
    parts = "(.*)".join(map(re.escape, re.split(r"\*+", pattern, maxsplit=4))) + "()"
    for flags in (re.DOTALL, re.DOTALL | re.IGNORECASE):
        if found := {it: fit[1] for it in names if (fit := re.fullmatch(parts, it, flags))}:
            return found
    return {}


def no_match(pattern: str, names: Iterable[str]) -> DataError:
    hint = suggestion(pattern.replace("*", ""), names)
    return DataError(f"No column matches {quoted(pattern)}. {hint}")


@lru_cache(maxsize=1 << 16)
def _loose(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split()).casefold()


def table_by_column(
    label: str,
    names: Sequence[str],
    fetch: Callable[[Sequence[int]], list[pl.Series]],
) -> Table:
    """A table whose columns come whole, into memory."""

    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        frame = pl.DataFrame(dict(zip(map(field, positions), fetch(positions), strict=True)))
        return Scanned(frame.lazy(), frame.height)

    def heads(positions: Sequence[int]) -> list[pl.Series]:
        return [column.head(HEAD_ROWS) for column in fetch(positions)]

    return Table(label, names, scan, heads)


@contextmanager
def as_file_error(label: str) -> Iterator[None]:
    """Report a reader's failure as a fault of the file, whichever pass runs into it."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        if getattr(error, "errno", None):
            raise
        # Such as a full disk. An invalid argument is a seek beyond the start of a file cut short.
        system = re.search(r"os error (\d+)", str(error))
        if system and int(system[1]) != errno.EINVAL:
            raise OSError(int(system[1]), os.strerror(int(system[1]))) from error
        raise damaged(label) from error


def unsure_of(label: str, lines: Sequence[int], doubt: str) -> DataError:
    """The error for rows that may or may not be data."""
    spelled = spell_lines(lines)
    return DataError(
        f"{label}, {'line' if len(lines) == 1 else 'lines'} {spelled}: {doubt}. Pass "
        f"--skip-lines {spelled} to leave that out, or --keep-lines {spelled} to read it as data."
    )


def empty(label: str) -> DataError:
    return DataError(f"{label} is empty. Download or save it again.")


def damaged(label: str) -> DataError:
    """The error for a damaged file.

    It omits the library's message, which names foreign settings.
    """
    return DataError(
        f"{label} cannot be read: it is damaged or cut short. Download or save it again."
    )
