"""What every command returns: a result that can be written in each format."""

import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from panelse.errors import UsageError
from panelse.report import machine, terminal
from panelse.report.grid import Grid
from panelse.report.machine import Records
from panelse.report.saving import IMAGES, format_of, write_whole
from panelse.version import __version__
from panelse.wording import quoted

WIDTH = 80


class Report(ABC):
    notes: Sequence[str]

    @abstractmethod
    def _grids(self) -> Sequence[Grid]: ...

    @abstractmethod
    def _tidy(self) -> Records: ...

    @abstractmethod
    def _document(self) -> Mapping[str, Any]: ...

    @abstractmethod
    def _draw(self, figure: Any) -> None: ...

    def _side_by_side(self) -> Records:
        return self._tidy()

    def tidy(self) -> pl.DataFrame:
        """The long table at full precision, with null where a value does not exist."""
        header, rows = self._tidy()
        frame = pl.DataFrame(
            machine.strict(rows), list(header), orient="row", infer_schema_length=None
        )
        return frame.cast({pl.Null: pl.Float64})

    def to_text(self, width: int = WIDTH) -> str:
        return "".join(f"{text}\n" for text, _ in self._lines(width, notes=False))

    def to_latex(self) -> str:
        from panelse.report.latex import to_latex

        return "\n\\bigskip\n".join(map(to_latex, self._grids()))

    def to_markdown(self) -> str:
        from panelse.report.markup import to_markdown

        return "\n".join(map(to_markdown, self._grids()))

    def to_csv(self) -> str:
        return machine.to_csv(self._side_by_side())

    def to_json(self) -> str:
        head = {"schema": 1, "version": __version__}
        return machine.to_json({**head, **self._document(), "notes": self.notes})

    def save(self, path: str | PathLike[str], format: str | None = None) -> None:
        """Write a table or a plot, in the format that the extension names unless one is given."""
        write_whole({Path(path): self._render(format_of(Path(path), format))})

    def _tidy_csv(self) -> str:
        return machine.to_csv(self._tidy())

    def _render(self, format: str) -> bytes:
        if format in IMAGES:
            from panelse.report.plots import render

            return render(self._draw, format)
        if format == "parquet":
            self.tidy().write_parquet(content := io.BytesIO())
            return content.getvalue()
        writers: dict[str, Callable[[], str]] = {
            "table": self.to_text,
            "csv": self.to_csv,
            "latex": self.to_latex,
            "markdown": self.to_markdown,
            "tidy": self._tidy_csv,
            "json": self.to_json,
        }
        if format not in writers:
            raise UsageError(f"There is no format {quoted(format)}. Use {', '.join(writers)}.")
        return writers[format]().encode()

    def _lines(self, width: int, notes: bool) -> list[terminal.Line]:
        lines: list[terminal.Line] = []
        for grid in self._grids():
            lines += [("", "")] * bool(lines) + terminal.to_lines(grid, width)
        for note in self.notes if notes else ():
            lines += [(line, "yellow") for line in terminal.wrap(note, width, " Note: ", "   ")]
        return lines

    def __repr__(self) -> str:
        return "\n".join(text for text, _ in self._lines(WIDTH, notes=True))

    def _repr_html_(self) -> str:
        from panelse.report.markup import to_html

        grids = self._grids()
        return "".join(to_html(grid, list(self.notes) * (grid is grids[-1])) for grid in grids)


@dataclass(repr=False)
class Study(Report):
    """A report whose tables were laid out when it was made."""

    grids: Sequence[Grid]
    records: Records
    facts: Mapping[str, Any] = field(default_factory=dict)  # for JSON, beside the records
    notes: Sequence[str] = ()
    plot: Callable[[Any], None] | None = None

    def _grids(self) -> Sequence[Grid]:
        return self.grids

    def _tidy(self) -> Records:
        return self.records

    def _document(self) -> Mapping[str, Any]:
        header, rows = self.records
        return {**self.facts, "results": [dict(zip(header, row, strict=True)) for row in rows]}

    def _draw(self, figure: Any) -> None:
        if self.plot is None:
            raise UsageError("This has no plot. Write it as .txt, .csv, .tex, .md or .json.")
        self.plot(figure)
