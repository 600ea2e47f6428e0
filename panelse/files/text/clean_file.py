"""Proves, at the speed of a byte scan, that a text file is clean enough for polars to read."""

import re
from pathlib import Path

import numpy as np

from panelse.files.text.layout import Layout, split_records
from panelse.files.text.totals import NAMES_A_TOTAL
from panelse.files.values.patterns import is_value

_CHUNK_BYTES = 1 << 20


def count_even_lines(path: Path, layout: Layout) -> int | None:
    """The number of rows, if the file is UTF-8 and every line is one row as wide as the header."""
    separator = layout.separator.encode()
    rows, last_line = 0, b""
    title = _title_and_header(separator, len(layout.header.names))
    with path.open("rb") as file:
        for _ in range(layout.header.last_line):
            if b"\r" in file.readline(_CHUNK_BYTES).rstrip(b"\r\n"):
                return None
        while chunk := file.read(_CHUNK_BYTES) + file.readline(_CHUNK_BYTES):
            if not file.peek(1):
                chunk = chunk.rstrip(b"\r\n") + b"\n"
            if title.search(chunk) or title.search(last_line + chunk[: chunk.find(b"\n") + 1]):
                return None
            last_line = chunk[chunk.rfind(b"\n", 0, -1) + 1 :]
            if (count := _count_even(chunk, layout)) is None:
                return None
            rows += count
    return rows


def are_plain_rows(lines: bytes, layout: Layout) -> bool:
    """Whether they are even rows without a total, of which the first and the last are data."""
    if len(layout.separator.encode()) > 1 or not _count_even(lines, layout):
        return False
    ends = [lines[: lines.find(b"\n")].decode(), lines[lines.rfind(b"\n", 0, -1) + 1 :].decode()]
    rows = [cells for _, cells in split_records(ends, layout.separator, layout.has_quotes)]
    is_data = len(rows) == 2 and all(it[0] and any(map(is_value, it[1:])) for it in rows)
    is_dated_alike = is_data and len({it[0][0].isdigit() for it in rows}) == 1
    return is_dated_alike and not re.search(NAMES_A_TOTAL, lines.decode())


def _count_even(chunk: bytes, layout: Layout) -> int | None:
    separator = layout.separator.encode()
    row = separator * (len(layout.header.names) - 1) + b"\n"
    if not (chunk.isascii() or _is_utf8(chunk)) or _has_odd_line(chunk, row):
        return None
    content = bytes(set(range(256)) - set(b'"\r\n' + separator))
    skeleton = chunk.translate(None, content).replace(b"\r\n", b"\n")
    if b'"' in skeleton:
        if not _quotes_open_fields(chunk, separator):
            return None
        skeleton = re.sub(rb'"[^"\n]*"', b"", skeleton.replace(b'""', b""))
    count = len(skeleton) // len(row)
    return count if skeleton == row * count else None


def _title_and_header(separator: bytes, width: int) -> re.Pattern[bytes]:
    """A line with only its first cell, and then one without a number: another table may start."""
    mark = re.escape(separator)
    number = rb"(?:[^\n]*%b)?[-\" ]*[0-9][-0-9./: \"]*(?:%b|\r?\n)" % (mark, mark)
    return re.compile(mark * max(width - 1, 1) + rb"\r?\n(?!%b)[^\n]" % number)


def _has_odd_line(chunk: bytes, row: bytes) -> bool:
    """Whether a line is blank or a comment, told from each line's length and first byte."""
    data = np.frombuffer(chunk, dtype=np.uint8)
    starts = np.flatnonzero(data[:-1] == ord("\n")) + 1
    lengths = np.diff(starts, prepend=0, append=len(data))
    comment = chunk.startswith(b"#") or (data[starts] == ord("#")).any()
    return bool(comment or lengths.min() <= len(row) + 1)


def _quotes_open_fields(chunk: bytes, separator: bytes) -> bool:
    """Whether each pair of quotes is a whole field, as opposed to 5" pipes or ` "a" `."""
    data = np.frombuffer(b"\n" + chunk, dtype=np.uint8)
    before = data[np.flatnonzero(data == ord('"'))[::2] - 1]
    after = data[np.flatnonzero(data[:-1] == ord('"'))[1::2] + 1]
    return bool(np.isin(np.append(before, after), list(b'\r\n"' + separator)).all())


def _is_utf8(chunk: bytes) -> bool:
    try:
        chunk.decode()
    except UnicodeDecodeError:
        return False
    return True
