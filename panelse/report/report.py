"""What the public functions return: a result that can be written in each format."""

from collections.abc import Sequence
from os import PathLike

import polars as pl

from panelse.common.messages import quoted, suggestion
from panelse.engine.batch import Floats
from panelse.errors import UsageError
from panelse.report.atomic_write import as_path, write_atomically
from panelse.report.contents import Contents
from panelse.report.formats import WIDTH, format_of, render, render_text
from panelse.report.writers.terminal import to_lines

_ONLY_A_PLOT = "There are too many groups for a table. Draw them with save('figure.png')."


class Report:
    """A result. Printing it shows its tables and notes."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self.notes: Sequence[str] = contents.notes

    def tidy(self) -> pl.DataFrame:
        """The long table at full precision, with null where a value does not exist."""
        return self._contents.frame()

    def to_text(self, width: int = WIDTH) -> str:
        return render_text(self._contents, "table", width)

    def to_latex(self) -> str:
        return render_text(self._contents, "latex")

    def to_markdown(self) -> str:
        return render_text(self._contents, "markdown")

    def to_html(self) -> str:
        return render_text(self._contents, "html")

    def to_csv(self) -> str:
        return render_text(self._contents, "csv")

    def to_json(self) -> str:
        return render_text(self._contents, "json")

    def save(self, path: str | PathLike[str], format: str | None = None) -> None:
        """Write a table or a plot, in the format that the extension names unless one is given."""
        target = as_path(path)
        write_atomically({target: render(self._contents, format_of(target, format))})

    def __repr__(self) -> str:
        if not self._contents.has_table:
            return _ONLY_A_PLOT
        return "\n".join(text for text, _ in to_lines(self._contents.exhibits(), WIDTH, self.notes))

    def _repr_html_(self) -> str:
        from panelse.report.writers.html import for_notebook

        if not self._contents.has_table:
            return _ONLY_A_PLOT
        return for_notebook(self._contents.exhibits(), self.notes)


class FitReport(Report):
    """The result of `fit` and `table`. `model` counts their models from 0."""

    def terms(self, model: int = 0) -> tuple[str, ...]:
        """The terms of one model, in the order of `vcov`."""
        return tuple(map(str, self._contents.models[model].terms))

    def vcov(self, method: str, model: int = 0) -> Floats:
        """The covariance matrix under one method, spelled as in `tidy()`."""
        asked = self._contents.models[model].columns
        columns = {**{column.method: column for column in asked.values()}, **asked}
        if method not in columns:
            raise UsageError(f"{quoted(method)} was not run. {suggestion(method, columns)}")
        if (covariance := columns[method].covariance) is None:
            raise UsageError(
                f"{method} works term by term, and has no covariance matrix. See tidy()."
            )
        return covariance.copy()


class DataReport(Report):
    """The result of `prepare`: the selection table, and the rows as `data`."""

    def __init__(self, contents: Contents, data: pl.DataFrame) -> None:
        super().__init__(contents)
        self.data = data


def contents_of(report: Report) -> Contents:
    return report._contents
