"""Writes files whole or not at all."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import IO, ClassVar

from panelse.common.scratch import unfinished
from panelse.common.wording import quoted
from panelse.errors import DataError, UsageError


def check_writable(path: Path) -> None:
    """Fail before the work is done, where it is plain that the result could not be saved."""
    folder = path.resolve().parent
    if path.is_dir():
        raise DataError(f"Cannot write {quoted(path, 200)}: it is a folder. Name a file in it.")
    if not _is_device(path) and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise DataError(
            f"Cannot write {quoted(path, 200)}: its folder is missing or read-only. "
            "Make the folder, or choose another."
        )


def refuse_overwriting(path: Path, source: object, flag: str) -> None:
    """`source` is what the user gave as data."""
    if not (path.is_file() and isinstance(source, str | os.PathLike)):
        return
    if (name := os.fsdecode(source)) == "-":
        is_input = sys.stdin is not None and os.path.samestat(path.stat(), os.fstat(0))
    else:
        from panelse.files.folders import dataset_files

        inputs = dataset_files(name) or [Path(name).expanduser()]
        is_input = any(file.exists() and file.samefile(path) for file in inputs)
    if is_input:
        raise UsageError(f"{flag} {quoted(path, 200)} is the input file. Choose another name.")


def write_whole(contents: Mapping[Path, bytes]) -> None:
    with Drafts() as drafts:
        for path, content in contents.items():
            with drafts.open(path) as file:
                file.write(content)


class Drafts:
    """Files written beside their places. None is replaced unless the whole block succeeds.

    A block within another leaves its files to the outer one.
    """

    _outer: ClassVar[ContextVar["Drafts | None"]] = ContextVar("drafts", default=None)

    def __init__(self) -> None:
        self._drafts: dict[Path, Path] = {}

    def __enter__(self) -> "Drafts":
        self._token = self._outer.set(active := self._outer.get() or self)
        return active

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._outer.reset(self._token)
        try:
            for path, draft in self._drafts.items() if failure is None else ():
                with _writing(path):
                    draft.replace(path.resolve())
        finally:
            for draft in self._drafts.values():
                draft.unlink(missing_ok=True)
                unfinished.discard(draft)

    @contextmanager
    def open(self, path: Path) -> Iterator[IO[bytes]]:
        """A new file beside `path`, which takes its place when the block of drafts ends."""
        with _writing(path):
            if _is_device(path):
                with path.open("ab") as device:
                    yield device
                return
            target = path.resolve()  # through a link, to the file itself
            draft = target.with_name(f".panelse-{secrets.token_hex(8)}.part")
            with draft.open("xb") as file:
                self._drafts[path] = draft
                unfinished.add(draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = error.strerror or "the disk may be full"
        raise DataError(
            f"Cannot write {quoted(path, 200)}: {cause}. "
            "Check the disk, and that no other program has it open."
        ) from error


def _is_device(path: Path) -> bool:
    """A pipe or terminal, which is written to and must never be replaced."""
    stream = str(path).startswith(("/dev/fd/", "/dev/std"))
    return stream or (path.exists() and not path.is_file() and not path.is_dir())
