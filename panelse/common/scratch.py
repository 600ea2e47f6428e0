"""A run's temporary files: made only when needed, in a private folder, and always removed."""

import atexit
import itertools
import shutil
import tempfile
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Self

from panelse.common.limits import fits_in_memory
from panelse.errors import DataError

if TYPE_CHECKING:
    import polars as pl

_LEAST_WIDTH = 16  # text takes more room than numbers do
_folders: set[str] = set()
unfinished: set[Path] = set()  # outputs that are still being written
replacing = threading.RLock()  # held while outputs take their places, which nothing may cut short


@atexit.register
def remove_all() -> None:
    """Removes all temporary files at once, for an exit that cannot wait for `with` blocks."""
    for folder in list(_folders):
        shutil.rmtree(folder, ignore_errors=True)
    with replacing:
        for draft in list(unfinished):
            draft.unlink(missing_ok=True)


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
                "With --scheduler, give Parquet files with numbers stored as numbers and, for "
                "lag(), lead() and diff(), sorted by entity and time; or use --workers."
            )
        if self._folder is None:
            self._folder = tempfile.mkdtemp(prefix="panelse-")
            _folders.add(self._folder)
        return Path(self._folder, f"{next(self._numbers)}{suffix}")

    def hold(self, frame: "pl.LazyFrame", rows: int) -> "pl.LazyFrame":
        """Evaluates a costly table once and stores it, so that later passes only read it."""
        import polars as pl  # late: the command line needs `remove_all` before polars may load

        if fits_in_memory(rows, max(len(frame.collect_schema()), _LEAST_WIDTH)):
            return frame.collect().lazy()
        path = self.new_path()  # not Arrow, which polars would map into memory whole
        frame.sink_parquet(path, compression="uncompressed", statistics=False)
        return pl.scan_parquet(path, glob=False, hive_partitioning=False)
