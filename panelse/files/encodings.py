"""Guesses the encoding of a text file."""

import codecs
import io
import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

import polars as pl

from panelse.errors import DataError
from panelse.options import Reading

_HEAD_BYTES = 1 << 20
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SIGNS = "€£¥¢\u00a0§°±²³×®©™‰–—‘’“”…•".encode("cp1252").decode("ascii", "surrogateescape")


def decode_texts(texts: pl.Series, encoding: str | None) -> pl.Series:
    """Bytes from a file that does not say, or not reliably, how its text is encoded."""
    if encoding is None:
        with suppress(pl.exceptions.PolarsError):
            return texts.cast(pl.String)
    distinct = texts.drop_nulls().unique().sort().to_list()
    guess = encoding or guess_code_page(b"\n".join(distinct))
    decoded = []
    for text in distinct:
        try:
            decoded.append(text.decode(encoding or "utf-8"))
        except UnicodeDecodeError:  # an escape for a byte that means nothing keeps texts apart
            decoded.append(text.decode(guess, "backslashreplace"))
    return texts.replace_strict(distinct, decoded, default=None, return_dtype=pl.String)


def first_lines(path: Path, count: int, label: str, reading: Reading) -> tuple[str, list[str]]:
    """The file's encoding, and some whole lines from its top."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = reading.encoding or guess_encoding(head)
    codec, errors = decoding(encoding, reading, lenient=True)
    text = codecs.getincrementaldecoder(codec)(errors).decode(head).removeprefix("\ufeff")
    if "\0" in text.rstrip("\0"):
        raise DataError(
            f"{label} is not text, nor any other kind of file that panelse knows. "
            f"If it is text, {name_encoding(reading)}"
        )
    lines = list(islice(io.StringIO(text, newline=""), count))
    if len(head) == _HEAD_BYTES and len(lines) > 1:
        lines.pop()  # it may be cut in two
    return encoding, lines


def name_encoding(reading: Reading) -> str:
    way = "try another --encoding" if reading.encoding else "name its encoding with --encoding"
    return f"{way}, such as latin-1, cp1250 or utf-16."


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
    # Signs come in runs in any language, as the no-break space and the euro sign of 12,50 € do.
    if sum(len(run) if run.strip(_SIGNS) else 1 for run in runs) <= 1.5 * len(runs):
        return "cp1252"
    import charset_normalizer

    odd_lines = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    best = charset_normalizer.from_bytes(odd_lines[:100_000]).best()
    return best.encoding if best and not best.encoding.startswith("utf") else "latin-1"
