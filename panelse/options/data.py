"""The options that say how a file is read, and which of its rows are used."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Literal

from panelse.common.messages import quoted
from panelse.common.records import record
from panelse.errors import UsageError
from panelse.options.declaration import Form, OptionSet, Section, option
from panelse.options.lines import Lines
from panelse.options.missing import by_column, one_code_each

Quotes = Literal["pair", "text"]
Quantiles = Literal["linear", "stata"]

DATA, MODEL, ERRORS = Section.DATA, Section.MODEL, Section.ERRORS
_MARKS = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "semicolon": ";",
    "pipe": "|",
    "comma": ",",
    "point": ".",
    "dot": ".",
}


@record
class Reading(OptionSet):
    """How to read a file where panelse cannot tell by itself, and which of its rows to read."""

    sheet: str | None = option(
        None,
        DATA,
        "The sheet to read in a workbook. In a text file with several tables, the number of "
        "the table.",
        "NAME",
    )
    encoding: str | None = option(None, DATA, "A text file's encoding, such as cp1252.", "NAME")
    separator: str | None = option(
        None, DATA, "The field separator of a text file: one character, tab or space.", "MARK"
    )
    decimal: str | None = option(None, DATA, "The decimal mark: point or comma.", "MARK")
    na: tuple[str, ...] = option(
        (),
        DATA,
        "Further values that mean missing: B,C applies to every column, and ret=-66,-99 to one.",
        "VALUES",
        Form.PHRASES,
    )
    date_format: str | None = option(
        None,
        DATA,
        "How dates are written: dmy, mdy, ymd, yyyyq, yyyyqq, yyyymm, yyyyww, number, swapped, "
        "or a pattern such as %d/%m/%Y.",
        "FORMAT",
    )
    member: str | None = option(
        None, DATA, "The file to read in a zip archive, or the data frame in an .rda.", "NAME"
    )
    header: str | None = option(
        None,
        DATA,
        "The number of the line that holds the column names, or none for a file without a header.",
        "LINE",
    )
    skip_lines: tuple[str, ...] = option(
        (), DATA, "Lines of a text file or sheet to leave out, as in 2,5-7,40-.", "LINES", Form.LIST
    )
    keep_lines: tuple[str, ...] = option(
        (),
        DATA,
        "Lines to read as data even if they look like a footer or a total. Give their numbers, "
        "or all.",
        "LINES",
        Form.LIST,
    )
    quotes: Quotes | None = option(
        None, DATA, "Whether quotes in a text file enclose values (pair) or are plain text."
    )
    filter: tuple[str, ...] = option(
        (),
        DATA,
        "Read only the rows that meet this condition. Unlike --where, it acts before lags "
        "are taken.",
        "CONDITION",
        Form.REPEATED,
    )

    def __post_init__(self) -> None:
        if isinstance(self.na, Mapping):
            self._set("na", tuple(one_code_each(self.na)))
        super().__post_init__()
        self._set("na", tuple(one_code_each(self.na)))
        for name in ("sheet", "header"):
            if getattr(self, name) is not None:
                self._set(name, str(getattr(self, name)))
        if not re.fullmatch(r"none|[1-9][0-9]{0,5}", self.header or "none"):
            raise UsageError(f"--header takes a line number or none, not {quoted(self.header)}.")
        if self.header_line in self.skipped_lines:
            raise UsageError("--header names a line that --skip-lines leaves out. Change one.")
        for name in ("separator", "decimal"):
            mark = getattr(self, name)
            self._set(name, _MARKS.get(mark, mark))
        if self.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal takes point or comma, not {quoted(self.decimal)}.")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise UsageError("--separator takes one character, or tab, space, semicolon or pipe.")
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError) as error:
            raise UsageError(
                f"--encoding {quoted(self.encoding)} is unknown. Try utf-8, cp1252 or utf-16."
            ) from error
        Lines.parse(self.keep_lines, "--keep-lines")

    @property
    def header_line(self) -> int:
        """The line that --header names, or 0."""
        return int(self.header) if self.header and self.header != "none" else 0

    @cached_property
    def skipped_lines(self) -> Lines:
        return Lines.parse(self.skip_lines, "--skip-lines")

    @cached_property
    def kept_lines(self) -> Lines:
        return Lines.parse(self.keep_lines, "--keep-lines")

    @property
    def missing_codes(self) -> dict[str | None, list[str]]:
        return by_column(self.na)


@record
class Sampling(OptionSet):
    """Which rows are used, and how they form a panel."""

    cluster: tuple[str, ...] = option(
        (),
        ERRORS,
        "Columns to cluster on, as in firm year. ind^year clusters on each industry-year.",
        "COLUMN",
        Form.LIST,
    )
    entity: str | None = option(
        None,
        DATA,
        "The column that identifies the firm or other entity. By default, the --cluster "
        "column that is not time.",
        "COLUMN",
    )
    time: str | None = option(
        None,
        DATA,
        "The column of dates or periods. By default, the --cluster column that holds dates "
        "or has a name such as year.",
        "COLUMN",
    )
    time_step: str | None = option(
        None,
        DATA,
        "The length of one period, for lags and clusters: year, quarter, month, week, day or "
        "a number.",
        "STEP",
    )
    where: tuple[str, ...] = option(
        (),
        DATA,
        "Use only the rows that meet this condition, as in \"year >= 1990 & ex == 'NYSE'\". "
        "Other rows can still supply lags.",
        "CONDITION",
        Form.REPEATED,
    )
    weights: str | None = option(
        None,
        MODEL,
        "Analytic weights, as Stata's aweights: a column, or an expression such as 1/at.",
        "COLUMN",
    )
    keep_singletons: bool = option(
        False, MODEL, "Keep singletons: rows that are alone in their group of a fixed effect."
    )
    quantiles: Quantiles = option(
        "linear",
        DATA,
        "Take quantiles by linear interpolation, as R and pandas do, or as Stata and SAS do.",
    )
    let: tuple[str, ...] = option(
        (), DATA, 'Define a variable, as in "size = log(at)".', "NAME=EXPR", Form.NAMED
    )
    set: tuple[str, ...] = option(
        (), DATA, 'Name a list of terms, as in "controls = pb + size".', "NAME=TERMS", Form.NAMED
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("let", "set"):
            if isinstance(given := getattr(self, name), Mapping):
                self._set(name, tuple(f"`{key}` = {_as_sum(text)}" for key, text in given.items()))


@record
class Splitting(OptionSet):
    """The subsamples of --by, and whether to compare them."""

    by: tuple[str, ...] = option(
        (),
        DATA,
        "Run separately in each group of these columns, for up to 50 groups.",
        "COLUMN",
        Form.LIST,
    )
    difference: bool = option(
        False, DATA, "Also report and test the last group of --by minus the first."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.difference and not self.by:
            raise UsageError("--difference compares two groups. Name them with --by COLUMN.")


def _as_sum(terms: object) -> str:
    return " + ".join(map(str, terms)) if isinstance(terms, list | tuple) else str(terms)


def all_of(conditions: Sequence[str]) -> str | None:
    """Several conditions joined by &, for display only."""
    if len(conditions) <= 1:
        return next(iter(conditions), None)
    return " & ".join(f"({condition})" for condition in conditions)
