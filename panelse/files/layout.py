"""All the guessing about a text file, in one place. It yields a `Layout`, which readers follow."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from panelse.errors import DataError
from panelse.files.marks import decimal_marks, is_missing, is_value
from panelse.options import Reading

HEAD_BYTES = 1 << 20
ALIGNED = "  "  # as a separator: two spaces or more, so that a name may hold one

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas", " ": "spaces"}
_SEPARATORS[ALIGNED] = "aligned spaces"
_HEAD_RECORDS = 200
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

Record = tuple[int, list[str]]  # the line on which it ends, and its cells


@dataclass(frozen=True)
class Header:
    names: list[str]
    line: int
    above: bool  # whether titles or comments come first
    units_line: int | None

    @property
    def last_line(self) -> int:
        return self.units_line or self.line

    def guesses(self) -> list[str]:
        above = [f"the header on line {self.line}"] if self.above else []
        return above + ([f"line {self.units_line} skipped as units"] if self.units_line else [])


@dataclass(frozen=True)
class Layout:
    encoding: str
    separator: str
    header: Header
    decimal: str | None  # the mark that the first rows prove, if they prove just one

    def guesses(self, reading: Reading) -> list[str]:
        found = []
        if not reading.encoding and self.encoding != "utf-8":
            found.append(f"{self.encoding} text")
        if not reading.separator and self.separator != ",":
            found.append(f"{_SEPARATORS.get(self.separator, self.separator)} between fields")
        return found + self.header.guesses()


def guess_layout(head: bytes, label: str, reading: Reading) -> Layout:
    """Describe a file from its first `HEAD_BYTES`."""
    encoding = reading.encoding or guess_encoding(head)
    codec, errors = decoding(encoding, reading, lenient=True)
    text = codecs.getincrementaldecoder(codec)(errors).decode(head).removeprefix("\ufeff")
    if "\0" in text.rstrip("\0"):
        raise DataError(
            f"{label} is not text, Parquet, Arrow, Stata, SAS or Excel, or else it needs "
            "--encoding."
        )
    lines = list(islice(io.StringIO(text, newline=""), 2 * _HEAD_RECORDS))
    if len(head) >= HEAD_BYTES and len(lines) > 1:
        lines.pop()  # it may be cut in two
    declared = re.fullmatch(r'"?sep=(.)"?\1*\s*', lines[0]) if lines else None
    if declared:
        lines[0] = "#\n"
    given = reading.separator or (declared[1] if declared and declared[1] != '"' else None)
    candidates = list(_SEPARATORS) if given is None else [given, ALIGNED][: 1 + (given == " ")]
    readings = {mark: _first_records(lines, mark) for mark in candidates}
    separator = max(readings, key=lambda mark: _merit(readings[mark], mark))
    records = readings[separator]
    if all(is_blank(cells) for _, cells in records):
        raise DataError(f"{label} is empty.")
    # R leaves the header one short for its row names, which it quotes.
    row_names = separator != "," or all(line[0] == '"' for line in lines[1:] if line.strip())
    header = guess_header(records, row_names)
    data = (cell for line, cells in records if line > header.last_line for cell in cells)
    proven = {min(marks) for marks in map(decimal_marks, islice(data, 2_000)) if len(marks) == 1}
    return Layout(encoding, separator, header, proven.pop() if len(proven) == 1 else None)


def decoding(encoding: str, reading: Reading, lenient: bool) -> tuple[str, str]:
    """The codec and the error handler to read with."""
    if encoding == "cp1252" and not reading.encoding:
        return "utf-8-sig", "or-cp1252"  # joined from two downloads, a file may hold both
    return "utf-8-sig" if encoding == "utf-8" else encoding, "replace" if lenient else "strict"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("or-cp1252", _as_cp1252)


def guess_encoding(sample: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if sample.startswith(mark):
            return name
    even, odd = sample[:400:2].count(0), sample[1:400:2].count(0)
    if max(even, odd) > len(sample[:400]) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return guess_code_page(sample)
    return "utf-8"


def guess_code_page(sample: bytes) -> str:
    """Western Windows if its letters stand among plain ones; otherwise ask charset-normalizer."""
    runs = re.findall("[\udc80-\udcff]+", sample.decode(errors="surrogateescape"))
    if sum(map(len, runs)) <= 1.5 * len(runs):
        return "cp1252"
    import charset_normalizer

    odd_lines = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    best = charset_normalizer.from_bytes(odd_lines[:100_000]).best()
    return best.encoding if best and not best.encoding.startswith("utf") else "latin-1"


def split_records(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[Record]:
    if separator == ALIGNED:
        yield from enumerate((re.split(r"\s{2,}", line.strip()) for line in lines), start=1)
        return
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    for cells in reader:
        yield reader.line_num, cells


def is_blank(cells: Sequence[str]) -> bool:
    """Empty, or a rule drawn with dashes."""
    text = "".join(cells)
    return not text.strip(" \t\0\x1a\u00a0") or ("---" in text and not text.strip("-+=|: "))


def _first_records(lines: list[str], separator: str) -> list[Record]:
    try:
        return list(islice(split_records(lines, separator), _HEAD_RECORDS))
    except csv.Error:
        return []


def _usual_width(records: Sequence[Record]) -> int:
    widths = Counter(len(cells) for _, cells in records if not is_blank(cells))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _merit(records: list[Record], separator: str) -> tuple[bool, bool, float, bool]:
    """A good separator cuts the header and most rows alike, into pieces that are values."""
    rows = [cells for _, cells in records if not is_blank(cells)]
    width = _usual_width(records)
    if width <= 1:
        return False, False, 0, separator == ","
    even = [cells for cells in rows if len(cells) == width]
    headed = any(len(c) in (width, width - 1) and _wordiness(c) > width / 2 for c in rows[:50])
    values = any(is_value(cell) for cells in even[-5:] for cell in cells[:50])
    return True, headed and values, round(len(even) / len(rows), 1), headed


def _wordiness(cells: Sequence[str]) -> float:
    sampled = sum(not (is_missing(cell) or is_value(cell)) for cell in cells[:300])
    words = sampled * max(1.0, len(cells) / 300)
    return words / 2 if cells[0].startswith("#") else words


def guess_header(records: Sequence[Record], row_names: bool = False) -> Header:
    """The header is the first row with the most words in it. Titles have fewer, and so do data."""
    rows = [(line, cells) for line, cells in records if not is_blank(cells)]
    width = _usual_width(rows)
    blank_lines = {line for line, cells in records if not "".join(cells).strip()}

    def rank(place: int) -> tuple[float, bool, int]:
        line, cells = rows[place]
        fits = len(cells) in (width, width - 1) or not "".join(cells[width:]).strip()
        words = _wordiness(cells) if fits and len(cells) >= width - 1 else -1
        return words, line + 1 not in blank_lines, -place

    # It cannot come after a row that is plainly data.
    last = next((i for i, (_, c) in enumerate(rows[:60]) if i and _is_data(c, width)), 60)
    place = max(range(min(last, len(rows))), key=rank)
    line, names = rows[place]
    below = [cells for _, cells in rows[place + 1 :] if len(cells) == width]
    if len(names) > width and not "".join(names[width:]).strip():
        names = names[:width]
    elif len(names) == width - 1 and below:
        if not any(cells[-1].strip() for cells in below):
            names = [*names, ""]
        elif row_names and len({cells[0] for cells in below}) == len(below):
            names = ["", *names]
    names = [re.sub(r"^#\s+(?=\S)", "", names[0]), *names[1:]]
    units = len(below) > 1 and rows[place + 1][1] is below[0] and _is_units(below[0], below[1:])
    ruled = any(n == line + 1 and n not in blank_lines and is_blank(c) for n, c in records)
    above = any(cells != ["#"] for _, cells in rows[:place])
    return Header(names, line, above, rows[place + 1][0] if units else line + 1 if ruled else None)


def _is_data(cells: Sequence[str], width: int) -> bool:
    return len(cells) == width and sum(map(is_value, cells[:300])) > min(width, 300) / 2


def _is_units(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """No value at all, and words over a column of numbers."""
    if any(map(is_value, cells)):
        return False
    return any(
        not is_missing(cell) and all(is_value(row[i]) or is_missing(row[i]) for row in below[:20])
        for i, cell in enumerate(cells)
        if any(is_value(row[i]) for row in below[:20])
    )
