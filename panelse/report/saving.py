"""Writes files whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path

from panelse.errors import DataError, UsageError
from panelse.wording import listed, quoted

IMAGES = ("png", "svg", "pdf")
_EXTENSIONS = {"txt": "table", "csv": "csv", "tex": "latex", "md": "markdown", "json": "json"}


def format_of(path: Path, given: str | None) -> str:
    extension = path.suffix[1:].lower()
    if extension in IMAGES:
        return extension
    if found := given or _EXTENSIONS.get(extension):
        return found
    known = listed((f".{name}" for name in [*_EXTENSIONS, *IMAGES]), last="or")
    raise UsageError(
        f"The format of {quoted(path)} is unknown. End it in {known}, or use --format."
    )


def check_writable(path: Path) -> None:
    """Fail before the work is done, where it is plain that the result could not be saved."""
    folder = path.resolve().parent
    if path.is_dir():
        raise DataError(f"Cannot write {quoted(path, 200)}: it is a folder.")
    if not _is_device(path) and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise DataError(f"Cannot write {quoted(path, 200)}: its folder is missing or read-only.")


def write_whole(contents: Mapping[Path, bytes]) -> None:
    """No file is replaced until every one has been written beside its place."""
    drafts: dict[Path, Path] = {}
    path = Path()
    try:
        for path, content in contents.items():
            if _is_device(path):
                with path.open("ab") as device:
                    device.write(content)
                continue
            target = path.resolve()  # through a link, to the file itself
            drafts[path] = target.with_name(f".panelse-{secrets.token_hex(8)}.part")
            with drafts[path].open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, drafts[path])
        for path, draft in drafts.items():
            draft.replace(path.resolve())
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DataError(f"Cannot write {quoted(path, 200)}: {error.strerror}.") from error
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()


def _is_device(path: Path) -> bool:
    """A pipe or terminal, which is written to and must never be replaced."""
    stream = str(path).startswith(("/dev/fd/", "/dev/std"))
    return stream or (path.exists() and not path.is_file() and not path.is_dir())
