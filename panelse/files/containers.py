"""Unpacks what wraps a file: a pipe, a compressed stream or a zip archive."""

import importlib
import io
import lzma
import os
import shlex
import shutil
import sys
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from panelse.common.messages import listed, printable, quoted, suggestion
from panelse.common.scratch import Scratch
from panelse.errors import DataError, UsageError
from panelse.files.kinds import ARCHIVES, kind_of
from panelse.files.table import empty

_DISK_RESERVE = 64 << 20


def unwrap(name: str, label: str, scratch: Scratch, member: str | None) -> tuple[Path, str]:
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
        if (kind := kind_of(path)) not in ARCHIVES:
            if member and kind != "rda":
                raise UsageError(f"--member goes with zip and .rda files, and {label} is neither.")
            return path, kind
        try:
            with _unpacking(path, kind, label, scratch, member) as content:
                path = _copy(content, label, scratch)
            member = None if kind == "zip" else member
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.error) as e:
            if getattr(e, "errno", None):  # the disk's fault, not the archive's
                raise
            raise DataError(
                f"{label} cannot be unpacked: it is damaged, cut short or locked. "
                "Download it again, or unpack it yourself."
            ) from e
    raise DataError(f"{label} holds archives within archives. Unpack it first.")


def choose_member(names: Sequence[str], label: str, wanted: str | None) -> str:
    """The archive's member with this name.

    Its folder and case may be omitted if that is unambiguous.
    """
    if not names:
        raise empty(label)
    if wanted is None and len(names) > 1:
        held = listed(map(quoted, names))
        example = shlex.quote(printable(names[0]))
        raise DataError(f"{label} holds {held}. Choose one, as in --member {example}")
    if wanted is None or wanted in names:
        return wanted or names[0]
    found = [it for it in names if f"/{it}".casefold().endswith(f"/{wanted}".casefold())]
    if len(found) != 1:
        raise DataError(
            f"{label} has no single member named {quoted(wanted)}. "
            f"{suggestion(wanted, found or names)}"
        )
    return found[0]


def check_unpacked_size(archive: zipfile.ZipFile, label: str, folder: Path) -> None:
    _check_room(sum(member.file_size for member in archive.infolist()), label, folder)


def _unpacking(
    path: Path, kind: str, label: str, scratch: Scratch, member: str | None
) -> IO[bytes]:
    """The chosen or only file in an archive, as a stream."""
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
            chosen = archive.getinfo(choose_member(members, label, member))
            _check_room(chosen.file_size, label, scratch.new_path().parent)
            stream = archive.open(chosen)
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
