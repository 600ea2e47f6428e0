"""Finds out what a path holds, by content before name, and unpacks what wraps it."""

import importlib
import io
import lzma
import os
import re
import shutil
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO

from panelse.common.scratch import Scratch
from panelse.common.wording import listed, quoted
from panelse.errors import DataError
from panelse.files.table import empty

_SIGNATURES = {
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "arrow stream",
    b"FEA1": "feather 1",
    b"<stata_dta>": "dta",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"\xd0\xcf\x11\xe0": "excel",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\x1f\x8b": "gzip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\xfd7zXZ": "lzma",
    **{b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)},
}
_ARCHIVES = ("zip", "gzip", "zstd", "lzma", "bz2")
_DISK_RESERVE = 64 << 20


def kind_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(4_096)
    # A header may begin with PAR1 or ARROW1. Binary formats soon have control characters.
    if re.search(rb"[\r\n]", start) and not re.search(rb"[\0-\x08\x0e-\x19\x1b-\x1f]", start):
        return "text"
    kind = next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), "text")
    # Before version 13, Stata files open with a version, a byte order and the bytes 1, 0.
    if len(start) > 4 and 104 <= start[0] <= 115 and start[1:4] in (b"\1\1\0", b"\2\1\0"):
        return "dta"
    if kind == "zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if any(name.startswith("xl/workbook.") for name in archive.namelist()):
                return "excel"
    return kind


def unwrap(name: str, label: str, scratch: Scratch) -> tuple[Path, str]:
    """A plain file that can be read again and again, and its kind."""
    path = Path(name).expanduser()
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise DataError("'-' reads standard input, but nothing is piped in. Name a file.")
        path = _copy(sys.stdin.buffer, label, scratch)
    elif not path.is_file() or name.startswith(("/dev/stdin", "/dev/fd/")):  # read only once
        with path.open("rb") as pipe:
            path = _copy(pipe, label, scratch)
    for _ in range(4):
        if not path.stat().st_size:
            raise empty(label)
        if (kind := kind_of(path)) not in _ARCHIVES:
            return path, kind
        try:
            with _unpacking(path, kind, label, scratch) as content:
                path = _copy(content, label, scratch)
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.error) as e:
            if getattr(e, "errno", None):  # the disk's fault, not the archive's
                raise
            raise DataError(
                f"{label} cannot be unpacked: it is damaged, cut short or locked. "
                "Download it again, or unpack it yourself."
            ) from e
    raise DataError(f"{label} holds archives within archives. Unpack it first.")


def check_unpacked_size(archive: zipfile.ZipFile, label: str, folder: Path) -> None:
    _check_room(sum(member.file_size for member in archive.infolist()), label, folder)


def _unpacking(path: Path, kind: str, label: str, scratch: Scratch) -> IO[bytes]:
    """The one file in an archive, as a stream."""
    stream: IO[bytes]
    if kind == "zstd":
        import pyarrow

        stream = pyarrow.input_stream(os.fspath(path), compression="zstd")
    elif kind != "zip":
        stream = importlib.import_module(kind).open(path, "rb")
    else:
        with zipfile.ZipFile(path) as archive:
            members = [
                name
                for name in archive.namelist()
                if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX/")
            ]
            if len(members) != 1:
                held = listed(map(quoted, members)) or "nothing"
                raise DataError(f"{label} should hold one file, but holds {held}. Unpack it first.")
            check_unpacked_size(archive, label, scratch.new_path().parent)
            stream = archive.open(members[0])
    return stream


def _copy(source: IO[bytes], label: str, scratch: Scratch) -> Path:
    path = scratch.new_path()
    # read() would wait on a stalled pipe for a whole chunk, deaf to signals.
    read = source.read1 if isinstance(source, io.BufferedIOBase) else source.read
    with path.open("wb") as target:
        while chunk := read(1 << 20):
            _check_room(len(chunk), label, path.parent)
            target.write(chunk)
    return path


def _check_room(size: int, label: str, folder: Path) -> None:
    disk = shutil.disk_usage(folder)
    if size > disk.free - min(_DISK_RESERVE, disk.total // 100):
        raise DataError(
            f"{label} unpacks to more than the free disk space for temporary files. "
            "Set TMPDIR to a folder with more room."
        )
