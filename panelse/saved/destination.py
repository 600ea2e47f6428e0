"""Where --save writes."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from panelse.common.messages import quoted
from panelse.common.records import record
from panelse.errors import UsageError
from panelse.report.atomic_write import as_path, check_writable, refuse_overwriting


@record
class Destination:
    path: Path
    prefix: str

    @staticmethod
    def of(
        save: str | PathLike[str] | None, prefix: str | None, data: object
    ) -> "Destination | None":
        """Checks the path of --save before any work is done."""
        if save is None:
            if prefix:
                raise UsageError("--prefix goes with --save.")
            return None
        return Destination.checked(as_path(save), [data], prefix or "")

    @staticmethod
    def checked(path: Path, inputs: Iterable[object], prefix: str = "") -> "Destination":
        if path.suffix.lower() not in (".csv", ".parquet"):
            raise UsageError(f"--save writes .csv or .parquet, not {quoted(path, 200)}.")
        check_writable(path)
        for source in inputs:
            refuse_overwriting(path, source, "--save")
        return Destination(path, prefix)

    @property
    def is_csv(self) -> bool:
        return self.path.suffix.lower() == ".csv"
