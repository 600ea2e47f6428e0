"""Which files a folder or a glob stands for, and what the names of their folders say."""

import glob
import os
from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from panelse.common.messages import quoted
from panelse.errors import DataError

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_LOGS = {"Delta": "_delta_log", "Iceberg": "metadata/*.metadata.json*", "Hudi": ".hoodie"}


def dataset_files(name: str) -> list[Path]:
    """The files that a folder or a glob stands for; none if `name` is neither."""
    path = Path(name).expanduser()
    if name == "-" or (path.exists() and not path.is_dir()):
        return []
    if path.is_dir():
        return sorted(_walk(path))
    matches = map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
    return sorted(file for file in matches if file.is_file())


def would_join(path: Path, name: str) -> bool:
    """Whether a file at this path would be among those that a folder or a glob stands for."""
    source, target = Path(name).expanduser(), path.resolve()
    if source.is_dir():
        folders = {source.resolve(), *(file.parent.resolve() for file in dataset_files(name))}
        inside = (target.relative_to(it).parts for it in folders if target.is_relative_to(it))
        return any(not any(map(_is_bookkeeping, parts)) for parts in inside)
    if source.exists() or not glob.has_magic(name):
        return False
    fixed = list(takewhile(lambda part: not glob.has_magic(part), source.parts))
    root, pattern = Path(*fixed).resolve(), source.parts[len(fixed) :]
    return target.is_relative_to(root) and _matches(target.relative_to(root).parts, pattern)


def _matches(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    if not (parts and pattern):
        return not (parts or pattern)
    if parts[0].startswith(".") and not pattern[0].startswith("."):
        return False
    if pattern[0] == "**":
        return len(pattern) == 1 or _matches(parts, pattern[1:]) or _matches(parts[1:], pattern)
    return fnmatch(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])


def _is_bookkeeping(name: str) -> bool:
    """Whether a name starts with _ or a dot, as Spark's metadata files do."""
    return name[0] in "._" and "=" not in name


def _walk(root: Path) -> Iterator[Path]:
    """The files under a folder. Links are followed last, so that no file is read twice."""
    waiting, seen = [root], set()
    while waiting:
        folder = waiting.pop()
        if (real := folder.resolve()) in seen:
            continue
        seen.add(real)
        for entry in sorted(folder.iterdir()):
            if _is_bookkeeping(entry.name):
                continue
            if not entry.exists():
                raise DataError(f"{quoted(entry, 200)} is a link that leads nowhere. Remove it.")
            if entry.is_file():
                yield entry
            elif entry.is_dir() and not entry.is_symlink():
                waiting.append(entry)
            elif entry.is_dir() and not root.resolve().is_relative_to(entry.resolve()):
                waiting.insert(0, entry)


def refuse_logged_tables(files: Sequence[Path], label: str) -> None:
    """Refuses a table format with a transaction log, whose folder also holds deleted rows."""
    parents = {Path(os.path.abspath(file.parent)) for file in files}  # noqa: PTH100
    for folder in sorted({above for parent in parents for above in (parent, *parent.parents)}):
        for name, log in _LOGS.items():
            if glob.glob(log, root_dir=folder):  # noqa: PTH207
                raise DataError(
                    f"{label} belongs to a table in {name} format, whose folder also holds rows "
                    f"that were removed. Export its current version to plain Parquet."
                )


def partitions(files: Sequence[Path]) -> dict[str, pl.Series]:
    """For each key of the folders named key=value that every file has, each file's value."""
    found = []
    for file in files:
        pairs = (part.partition("=") for part in file.parent.parts)
        found.append({unquote(key): unquote(value) for key, sign, value in pairs if key and sign})
    keys = [key for key in found[0] if all(key in values for values in found)]
    return {key: _as_written([values[key] for values in found]) for key in keys}


def _as_written(texts: Sequence[str]) -> pl.Series:
    """Partition values as numbers or dates where that loses nothing. 0100 stays text."""
    written = pl.Series(
        [None if text in ("", _HIVE_NULL) else text for text in texts], dtype=pl.String
    )
    for typed in (
        written.cast(pl.Int64, strict=False),
        written.cast(pl.Float64, strict=False),
        written.str.to_date("%Y-%m-%d", strict=False),
    ):
        if typed.cast(pl.String).equals(written):
            return typed
    return written
