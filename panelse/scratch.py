"""A run's temporary files: made only when needed, in a private folder, and always removed."""

import itertools
import tempfile
from pathlib import Path
from typing import Self

import polars as pl

from panelse.errors import DataError

_IN_MEMORY_ROWS = 200_000


class Scratch:
    def __init__(self, shared: bool = True) -> None:
        self._shared = shared  # whether every worker can see this machine's files
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._numbers = itertools.count()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._folder is not None:
            self._folder.cleanup()

    def new_path(self, suffix: str = "") -> Path:
        if not self._shared:
            raise DataError(
                "This job needs a temporary copy of the data, which other machines cannot read. "
                "With --scheduler, give Parquet files with numbers stored as numbers and with "
                "lag(), lead() and diff() worked out beforehand, or use --workers."
            )
        if self._folder is None:
            self._folder = tempfile.TemporaryDirectory(
                prefix="panelse-", ignore_cleanup_errors=True
            )
        return Path(self._folder.name, f"{next(self._numbers)}{suffix}")

    def hold(self, frame: pl.LazyFrame, rows: int) -> pl.LazyFrame:
        """Work a costly table out once, so that later passes only read it."""
        if rows <= _IN_MEMORY_ROWS:
            return frame.collect().lazy()
        path = self.new_path()  # not Arrow, which polars would map into memory whole
        frame.sink_parquet(path, compression="uncompressed", statistics=False)
        return pl.scan_parquet(path, glob=False, hive_partitioning=False)
