"""What every kind of input becomes: named columns that can be scanned by position."""

import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import polars as pl

from panelse.errors import DataError
from panelse.wording import printable, quoted, suggestion

PLACE = "place"


def field(position: int) -> str:
    """Our name for a column. Users' names never reach polars, which reads some as patterns."""
    return f"c{position}"


@dataclass(frozen=True)
class Scanned:
    """Columns as they are stored, with what it takes to point a user to one value."""

    frame: pl.LazyFrame
    height: int
    unit: str = "row"
    first: int = 1  # the number of the first row, unless the frame has a PLACE column

    def find(self, position: int, condition: pl.Expr) -> tuple[str, object] | None:
        """The place and value of the first row that meets the condition."""
        frame = self.frame
        if PLACE not in frame.collect_schema():
            frame = frame.with_row_index(PLACE, offset=self.first)
        found = frame.filter(condition).select(PLACE, field(position)).head(1).collect()
        return (f"{self.unit} {found[0, 0]}", found[0, 1]) if found.height else None


class Scanner(Protocol):
    def __call__(self, positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        """Scan some columns. Those in `numbers` may be parsed as such on the way."""


@dataclass(frozen=True)
class Table:
    label: str  # what messages call it
    names: Sequence[str]
    scan: Scanner
    head: Callable[[int], pl.Series]  # a column's first values, cheaply
    decimal: str | None = None  # the decimal mark that the top of the file proves
    dots_may_group: bool = False  # whether 1.234 could be a thousand and more here
    guesses: list[str] | None = None  # what was guessed about an odd file

    def position(self, name: str) -> int:
        """Match exactly or, failing that, ignoring case and outer spaces."""
        found = [i for i, known in enumerate(self.names) if known == name] or [
            i for i, known in enumerate(self.names) if _loose(known) == _loose(name)
        ]
        if not found:
            hint = suggestion(name, self.names)
            raise DataError(f"{self.label} has no column {quoted(name)}. {hint}")
        if len(found) > 1:
            raise DataError(
                f"{self.label} has the column {quoted(name)} more than once "
                f"(columns {found[0] + 1} and {found[1] + 1}). Rename one of them."
            )
        return found[0]


def _loose(name: str) -> str:

    return unicodedata.normalize("NFC", name).strip().casefold()


def typed_table(label: str, frame: pl.LazyFrame) -> Table:
    """A table over a format that stores its own types."""

    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        height = frame.select(pl.len()).collect().item()
        return Scanned(frame.select(pl.nth(i).alias(field(i)) for i in positions), height)

    def head(position: int) -> pl.Series:
        return frame.select(pl.nth(position).alias("head")).head(1_000).collect().to_series()

    return Table(label, frame.collect_schema().names(), scan, head)


@contextmanager
def blaming(label: str) -> Iterator[None]:
    """Report a reader's failure as a fault of the file, whichever pass runs into it."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = re.split(r"[\r\n]", str(error).strip())[0][:200]
        if getattr(error, "errno", None):
            raise
        if system := re.search(r"os error (\d+)", cause):  # such as a full disk
            raise OSError(int(system[1]), os.strerror(int(system[1]))) from error
        raise DataError(
            f"{label} cannot be read: it is damaged, cut short, or its files differ in their "
            f"columns ({printable(cause)})."
        ) from error
