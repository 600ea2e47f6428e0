"""A run's temporary files: made only when needed, in a private folder, and always removed."""

import atexit
import itertools
import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Self

from panelse.errors import DataError

if TYPE_CHECKING:
    import polars as pl

_IN_MEMORY_ROWS = 200_000
_folders: set[str] = set()


@atexit.register
def remove_all() -> None:
    """For an ending that leaves a `with` block no time to finish."""
    for folder in list(_folders):
        shutil.rmtree(folder, ignore_errors=True)


class Scratch:
    def __init__(self, shared: bool = True) -> None:
        self.shared = shared  # whether every worker can see this machine's files
        self._folder: str | None = None
        self._numbers = itertools.count()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
            _folders.discard(self._folder)

    def new_path(self, suffix: str = "") -> Path:
        if not self.shared:
            raise DataError(
                "This job needs a temporary copy of the data, which other machines cannot read. "
                "With --scheduler, give Parquet files with numbers stored as numbers and with "
                "lag(), lead() and diff() worked out beforehand, or use --workers."
            )
        if self._folder is None:
            self._folder = tempfile.mkdtemp(prefix="panelse-")
            _folders.add(self._folder)
        return Path(self._folder, f"{next(self._numbers)}{suffix}")

    def hold(self, frame: "pl.LazyFrame", rows: int) -> "pl.LazyFrame":
        """Work a costly table out once, so that later passes only read it."""
        import polars as pl  # late: the command line needs `remove_all` before polars may load

        if rows <= _IN_MEMORY_ROWS:
            return frame.collect().lazy()
        path = self.new_path()  # not Arrow, which polars would map into memory whole
        frame.sink_parquet(path, compression="uncompressed", statistics=False)
        return pl.scan_parquet(path, glob=False, hive_partitioning=False)
