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

from panelse.common.messages import quoted
from panelse.common.scratch import replacing, unfinished
from panelse.errors import DataError, UsageError


def as_path(name: str | os.PathLike[str]) -> Path:
    """A path with ~ expanded, which a shell does not do in quotes or after =."""
    return Path(os.path.expanduser(name))  # noqa: PTH111  pathlib's fails on an unknown ~name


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
    _check_unlocked(path)


def _check_unlocked(path: Path) -> None:
    """Refuses a file that Word or Excel has open, and so has locked, on Windows."""
    if path.is_file() and not _is_device(path) and os.access(path, os.W_OK):
        with _writing(path):
            path.open("r+b").close()


def refuse_overwriting(path: Path, source: object, flag: str) -> None:
    """Refuses an output that is the input `source`, or lies among its files."""
    from panelse.files.folders import dataset_files, would_join

    if not isinstance(source, str | os.PathLike):
        return
    if (name := os.fsdecode(source)) == "-":
        is_input = path.is_file() and sys.stdin and os.path.samestat(path.stat(), os.fstat(0))
    else:
        inputs = dataset_files(name) or [as_path(name)]
        is_input = path.is_file() and any(file.exists() and file.samefile(path) for file in inputs)
    if is_input:
        raise UsageError(f"{flag} {quoted(path, 200)} is the input file. Choose another name.")
    if would_join(path, name):
        raise UsageError(
            f"{flag} {quoted(path, 200)} lies among the files of {quoted(name, 200)}, so the next "
            "run would read it as data. Write it to another folder."
        )


def write_atomically(contents: Mapping[Path, bytes]) -> None:
    with AtomicWriter() as drafts:
        for path, content in contents.items():
            with drafts.open(path) as file:
                file.write(content)


class AtomicWriter:
    """Writes temporary files, and renames them into place only if the whole block succeeds.

    A block within another leaves its files to the outer one.
    """

    _outer: ClassVar[ContextVar["AtomicWriter | None"]] = ContextVar("drafts", default=None)

    def __init__(self) -> None:
        self._drafts: dict[Path, Path] = {}

    def __enter__(self) -> "AtomicWriter":
        self._token = self._outer.set(active := self._outer.get() or self)
        return active

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._outer.reset(self._token)
        try:
            if failure is None:
                with replacing:
                    self._replace_all()
        finally:
            for draft in self._drafts.values():
                draft.unlink(missing_ok=True)
                unfinished.discard(draft)

    def _replace_all(self) -> None:
        """If one rename fails, or a signal comes between two, the earlier files are put back."""
        for path in self._drafts:
            _check_unlocked(path)
        earlier: dict[Path, Path] = {}  # each target that existed, and a second name for it
        try:
            for path, draft in self._drafts.items():
                with _writing(path):
                    target = path.resolve()
                    if target.exists() and len(self._drafts) > 1:
                        earlier[target] = draft.with_suffix(".old")
                        _duplicate(target, earlier[target])
                    draft.replace(target)
        except BaseException:
            for path, draft in self._drafts.items() if len(self._drafts) > 1 else ():
                if not draft.exists():  # it has taken its target's place
                    target = path.resolve()
                    if target in earlier:
                        earlier.pop(target).replace(target)
                    else:
                        target.unlink()
            raise
        finally:
            for copy in earlier.values():
                copy.unlink(missing_ok=True)

    @contextmanager
    def open(self, path: Path) -> Iterator[IO[bytes]]:
        """A temporary file beside `path`, which replaces it when the block ends."""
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


def _duplicate(file: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(file)
    except OSError:  # FAT and some network drives have no links
        shutil.copy2(file, copy)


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
