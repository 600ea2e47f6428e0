"""Reads delimited text as its `Layout` describes it.

polars scans a clean file. It pads short rows and cannot decode legacy text, so any other file
streams through Python's csv module instead. Either way the text is parsed once.
"""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from operator import itemgetter
from pathlib import Path

import polars as pl

from panelse.common.progress import track
from panelse.common.scratch import Scratch
from panelse.errors import DataError
from panelse.files.encodings import decoding, first_lines, guess_code_page, name_encoding
from panelse.files.table import HEAD_ROWS, PLACE, Record, Remarks, Scanned, Table, field
from panelse.files.text.body import Body, is_remark, nth_header, ragged, several_tables
from panelse.files.text.clean_file import count_even_lines
from panelse.files.text.decimal_mark import proven_mark
from panelse.files.text.eurostat import without_flags
from panelse.files.text.layout import (
    HEAD_LINES,
    OPEN_SEPARATORS,
    Layout,
    first_line,
    guess_layout,
    split_records,
)
from panelse.files.text.totals import LABEL_COLUMNS, NAMES_A_TOTAL, without_totals
from panelse.files.values.patterns import is_value
from panelse.options import Reading

_CHUNK_CELLS = 400_000
_SEARCHED_BYTES = 1 << 20  # at each end of a file, for a row that is called a total
_LIKE_ZLIB = (b"x^", b"x\x01", b"x\x9c", b"x\xda")  # polars would try to unpack such a file


def text_table(path: Path, label: str, reading: Reading, scratch: Scratch) -> Table:
    encoding, lines = first_lines(path, first_line(reading) + HEAD_LINES, label, reading)
    layout = guess_layout(lines, label, reading)
    remarks = Remarks(prose=layout.header.prose)
    text = _TextFile(path, label, reading, scratch, encoding, layout, remarks)
    if reading.sheet is not None:
        header = nth_header(
            lambda: text.records(lenient=True), layout.header, label, reading.sheet, reading
        )
        text.layout = replace(layout, header=header)
        remarks.prose += header.prose
    remarks.guesses = text.guesses()
    header = text.layout.header
    table = Table(
        label, header.names, text.scan, text.heads, layout.decimal, text.dots_may_group, remarks
    )
    table = replace(
        table,
        aliases=header.aliases,
        hint=header.hint,
        is_untyped=True,
        settings=("encoding", "separator", "quotes"),
    )
    return without_totals(without_flags(table), reading, text.may_have_totals)


@dataclass
class _TextFile:
    path: Path
    label: str
    reading: Reading
    scratch: Scratch
    encoding: str
    layout: Layout
    remarks: Remarks

    @property
    def dots_may_group(self) -> bool:
        return self.layout.separator in OPEN_SEPARATORS

    def guesses(self) -> list[str]:
        is_guessed = not self.reading.encoding and self.encoding != "utf-8"
        encoding = [f"{self.encoding} text"] if is_guessed else []
        return encoding + self.layout.guesses(self.reading)

    @cached_property
    def _top(self) -> list[list[str]]:
        width, start = len(self.layout.header.names), self.layout.header.last_line
        records = islice(self.records(lenient=True), start, start + HEAD_ROWS)
        return [cells for _, cells in records if len(cells) == width]

    def heads(self, positions: Sequence[int]) -> list[pl.Series]:
        return [pl.Series([cells[i] for cells in self._top], dtype=pl.String) for i in positions]

    def may_have_totals(self) -> bool:
        """Whether a row near either end is called a total, or the last one has no label."""
        encoding, _ = decoding(self.encoding, self.reading, lenient=True)
        with self.path.open("rb") as file:
            top = file.read(_SEARCHED_BYTES)
            file.seek(max(len(top), (self.path.stat().st_size - _SEARCHED_BYTES) // 4 * 4))
            lines = (top + file.read()).decode(encoding, "replace").splitlines()
        separator, lines = self.layout.separator, lines[self.layout.header.last_line :]
        starts = pl.Series(lines, dtype=pl.String)
        if separator.strip(" "):
            starts = starts.str.split(separator).list.head(LABEL_COLUMNS).list.join(" ")
        last = next((line for line in reversed(lines) if line.strip()), "")
        return (
            last.removeprefix('""').startswith(separator)
            or starts.str.contains(NAMES_A_TOTAL).any()
        )

    def scan(self, positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        if scanned := self._scan_clean(positions, numbers):
            return scanned
        try:
            return self._scan_odd(positions)
        except UnicodeError as error:
            if self.reading.encoding or self.encoding != "utf-8":
                raise DataError(
                    f"{self.label} is cut short, or is not {self.encoding} text. "
                    f"If it is whole, {name_encoding(self.reading)}"
                ) from error
            # The first letter outside ASCII came far down the file.
            sample = getattr(error, "object", b"")
            self.encoding = guess_code_page(sample)
            return self.scan(positions, numbers)

    def _scan_clean(self, positions: Sequence[int], numbers: Collection[int]) -> Scanned | None:
        """By polars, while another thread proves that the file is clean. None if it is not."""
        layout = self.layout
        simple = layout.separator.isascii() and layout.separator.strip(" ")
        is_plain = self.encoding == "utf-8" and layout.has_quotes and not self.reading.skip_lines
        if not (is_plain and simple and self._ends_with_data()):
            return None
        with self.path.open("rb") as file:
            if file.read(2) in _LIKE_ZLIB:
                return None
        decimal = self.reading.decimal or layout.decimal or (None if self.dots_may_group else ".")
        decimal = decimal or proven_mark(row[i] for row in self._top[:50] for i in numbers)
        with ThreadPoolExecutor(1) as pool:
            counting = pool.submit(count_even_lines, self.path, layout)
            if pl.thread_pool_size() == 1:
                counting.result()
            # Numbers that polars cannot parse come back as text, for the slower parser.
            for typed in (numbers, ()) if numbers and decimal == "." else ((),):
                try:
                    frame = self._lazy(positions, typed)
                    frame = self.scratch.hold(frame, self.path.stat().st_size // 100)
                    break
                except pl.exceptions.PolarsError:
                    if counting.result() is None:
                        return None
            else:
                return None
            height = counting.result()
        if not height or frame.select(pl.len()).collect().item() < height:
            return None
        return Scanned(frame.head(height), height, "line", layout.header.last_line + 1)

    def _lazy(self, positions: Sequence[int], numbers: Collection[int]) -> pl.LazyFrame:
        schema = {
            field(i): pl.Float64 if i in numbers else pl.String
            for i in range(len(self.layout.header.names))
        }
        return pl.scan_csv(
            self.path,
            has_header=False,
            separator=self.layout.separator,
            skip_lines=self.layout.header.last_line,
            schema=schema,
            null_values={field(i): "NA" for i in numbers} or None,
            glob=False,
        ).select(map(field, positions))

    def _ends_with_data(self) -> bool:
        with self.path.open("rb") as file:
            file.seek(max(0, self.path.stat().st_size - (1 << 16)))
            last = file.read().decode(errors="replace").splitlines()
        lines = [line for line in last if line][-2:]
        rows = [cells for _, cells in split_records(lines, self.layout.separator, True)] or [[""]]
        return not is_remark(rows[-1], len(self.layout.header.names), rows[0])

    def records(self, lenient: bool = False) -> Iterator[Record]:
        """Each record after the header. `lenient` reads on past bad bytes and quotes."""
        encoding, errors = decoding(self.encoding, self.reading, lenient)
        width, start = len(self.layout.header.names), self.layout.header.last_line
        with self.path.open(encoding=encoding, errors=errors, newline="") as file:
            line, cells, ending, skipped = 0, [""], "\n", self.reading.skipped_lines or ()

            def lines() -> Iterator[str]:
                nonlocal ending
                for number, text in enumerate(file, start=1):
                    ending = text[-1]
                    yield "\n" if number <= start or (skipped and number in skipped) else text

            try:
                separator, has_quotes = self.layout.separator, self.layout.has_quotes
                for end, cells in split_records(lines(), separator, has_quotes, not lenient):
                    if end > line + 1 and not (lenient or self.reading.quotes):
                        self._refuse_swallowed_rows(line + 1, end, cells)
                    line = end
                    yield line, cells
            except csv.Error as error:
                raise DataError(
                    f"{self.label}, line {line + 1}: a quote is misplaced or never closed. "
                    'The file may be cut short. Within a quoted value, write a quote as "". '
                    "If the file's quotes are plain text, pass --quotes text"
                ) from error
        # A bare word with no line end is a row that was cut short, not a source line.
        cut = ending not in "\r\n" and re.fullmatch(r"[\w .&-]+", "".join(cells))
        if cut and len(cells) < width and len(cells[0].split()) < 4 and not lenient:
            raise ragged(self.label, line, len(cells), width)

    def _refuse_swallowed_rows(self, first: int, last: int, cells: Sequence[str]) -> None:
        """A quoted value with line breaks may be two stray quotes, and the rows between them."""
        separator, width = self.layout.separator, len(self.layout.header.names)
        rows = [line.split(separator) for line in separator.join(cells).splitlines()]
        whole = sum(len(row) == width and any(map(is_value, row)) for row in rows)
        if whole > max(1, len(rows) / 2):
            raise DataError(
                f"{self.label}, lines {first} to {last}: two quotes enclose what looks like whole "
                "rows. Pass --quotes text to read those as rows, or --quotes pair as one value."
            )

    def _scan_odd(self, positions: Sequence[int]) -> Scanned:
        """By Python's csv module, which keeps each row's line and can pass over remarks."""
        body = Body(self.layout.header, self.label, self.reading)
        records = body.rows(self.records())
        schema = {PLACE: pl.Int64} | {field(i): pl.String for i in positions}

        def chunks() -> Iterator[pl.DataFrame]:
            pick = itemgetter(*positions, 0)
            picked = ((line, *pick(cells)) for line, cells in records)
            while chunk := list(islice(picked, max(1_000, _CHUNK_CELLS // len(schema)))):
                yield pl.DataFrame(list(zip(*chunk, strict=True))[:-1], schema, orient="col")

        parts = [pl.LazyFrame(schema=schema)]
        height = 0
        for chunk in track(chunks(), "Reading text", None):
            height += chunk.height
            parts.append(self.scratch.hold(chunk.lazy(), height))
        self.remarks.guesses = self.guesses() + body.guesses
        self.remarks.prose += body.prose
        if body.next_table and self.reading.sheet is None:
            self.remarks.notes.append(several_tables(self.label))
        return Scanned(pl.concat(parts), height, "line")
