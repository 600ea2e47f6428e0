"""The contents of a study: its tables one after another."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from panelse.errors import UsageError
from panelse.report.fit_report import TIDY, Fitted, tidy_rows
from panelse.report.formats import notes_on_unused
from panelse.report.report import Contents
from panelse.report.tables.grid import Exhibit, Grid, joined
from panelse.report.writers.csv_json import Records
from panelse.study.keys import with_keys
from panelse.study.tables import StudyTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas


class StudyResults(Contents):
    def __init__(
        self, tables: Sequence[tuple[StudyTable, Contents]], notes: Sequence[str] = ()
    ) -> None:
        self.tables = tables
        self.notes = [*notes, *map(with_keys, self._notes())]

    def _notes(self) -> Iterator[str]:
        by_table = {
            str(table.number): [*found.notes, *notes_on_unused(table.own, formats)]
            for table, found in self.tables
            for formats in [set(table.outputs.values()) or {"table"}]
        }
        for note in dict.fromkeys(note for notes in by_table.values() for note in notes):
            about = [number for number, notes in by_table.items() if note in notes]
            is_general = len(about) == len(self.tables)
            yield note if is_general else f"In [[table]] {', '.join(about)}: {note}"

    def exhibits(self) -> Sequence[Exhibit]:
        """The panels of one table are joined, unless one between them went to another file."""
        exhibits: list[Exhibit] = []
        panels: list[Grid] = []
        before = 0
        for table, found in self.tables:
            is_next_panel, before = table.continues and before == table.number - 1, table.number
            if not table.panel:
                exhibits += found.exhibits()
                continue
            grids = [grid for exhibit in found.exhibits() for grid in exhibit.grids]
            named = [replace(it, panel=_panel_name(table.panel, it, len(grids))) for it in grids]
            panels = panels + named if is_next_panel else named
            if is_next_panel:
                exhibits.pop()
            exhibits.append(joined(panels, table.display.title))
        return exhibits

    def records(self) -> Records:
        """Those of the regressions or, where there are none, of the summaries."""
        rows = [
            dict(zip(TIDY, row, strict=True), table=table.number, column=it.number, group=it.group)
            for table, found in self.tables
            if isinstance(found, Fitted)
            for it in found.models
            for row in tidy_rows(it, found.view)
        ]
        header = [*TIDY, "table", "column"]
        if not any(isinstance(found, Fitted) for _, found in self.tables):
            for table, found in self.tables:
                names, own = found.records()
                rows += [dict(zip(names, row, strict=True), table=table.number) for row in own]
            met = dict.fromkeys(name for row in rows for name in row)
            header = [*(name for name in met if name not in ("table", "group")), "table"]
        if any(row.get("group") for row in rows):
            header.append("group")
        return Records.of(header, rows)

    def table_csv(self) -> str:
        return "\n".join(found.table_csv() for _, found in self.tables)

    def document(self) -> Mapping[str, object]:
        return {
            "tables": [
                {
                    "table": it.number,
                    "title": it.display.title,
                    "panel": it.panel,
                    **found.document(),
                }
                for it, found in self.tables
            ]
        }

    def draw(self, canvas: "Canvas") -> None:
        if len(self.tables) != 1:
            raise UsageError("A plot shows one table. Name it in that table's own output.")
        self.tables[0][1].draw(canvas)


def _panel_name(name: str, grid: Grid, count: int) -> str:
    """A panel of several grids tells them apart, by their own names or their formulas."""
    own = grid.panel or (grid.title if count > 1 else "")
    return f"{name} ({own})" if own else name
