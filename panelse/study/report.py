"""The contents of a study: its tables one after another."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from panelse.errors import UsageError
from panelse.report.contents import Contents
from panelse.report.fit_report import TIDY, as_reported, tidy_rows
from panelse.report.formats import notes_on_unused
from panelse.report.tables.grid import Exhibit, Grid, joined
from panelse.report.writers.csv_json import Records
from panelse.study.keys import with_keys
from panelse.study.tables import StudyTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas


Tables = Sequence[tuple[StudyTable, Contents]]


def study_contents(tables: Tables, notes: Sequence[str] = ()) -> Contents:
    # A plot of more groups than a table takes has no place among the tables.
    printed = [(table, found) for table, found in tables if found.has_table or not table.is_drawn]
    return Contents(
        exhibits=partial(_exhibits, printed),
        records=partial(_records, printed),
        document=partial(_document, printed),
        notes=[*notes, *map(with_keys, _notes(tables))],
        plot=partial(_draw, tables),
        laid_out_csv=partial(_table_csv, printed),
    )


def _notes(tables: Tables) -> Iterator[str]:
    by_table = {
        str(table.number): [*found.notes, *notes_on_unused(found, table.own, formats)]
        for table, found in tables
        for formats in [set(table.outputs.values()) or {"table"}]
    }
    for note in dict.fromkeys(note for notes in by_table.values() for note in notes):
        about = [number for number, notes in by_table.items() if note in notes]
        is_general = len(about) == len(tables)
        yield note if is_general else f"In [[table]] {', '.join(about)}: {note}"


def _exhibits(tables: Tables) -> Sequence[Exhibit]:
    """The panels of one table are joined, unless one between them went to another file."""
    exhibits: list[Exhibit] = []
    panels: list[Grid] = []
    before = 0
    for table, found in tables:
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


def _records(tables: Tables) -> Records:
    """The tidy rows of the regressions or, if there are none, of the summaries."""
    rows = [
        dict(zip(TIDY, row, strict=True), table=table.number, column=it.number, group=it.group)
        for table, found in tables
        if found.view
        for it in as_reported(found.models, found.view)
        for row in tidy_rows(it, found.view)
    ]
    header = [*TIDY, "table", "column"]
    if not any(found.models for _, found in tables):
        for table, found in tables:
            names, own = found.records()
            rows += [dict(zip(names, row, strict=True), table=table.number) for row in own]
        met = dict.fromkeys(name for row in rows for name in row)
        header = [*(name for name in met if name not in ("table", "group")), "table"]
    if any(row.get("group") for row in rows):
        header.append("group")
    return Records.of(header, rows)


def _table_csv(tables: Tables) -> str:
    return "\n".join(found.table_csv() for _, found in tables)


def _document(tables: Tables) -> Mapping[str, object]:
    return {
        "tables": [
            {
                "table": it.number,
                "title": it.display.title,
                "panel": it.panel,
                **found.document(),
            }
            for it, found in tables
        ]
    }


def _draw(tables: Tables, canvas: "Canvas") -> None:
    if len(tables) != 1:
        raise UsageError("A plot shows one table. Name it in that table's own output.")
    tables[0][1].draw(canvas)


def _panel_name(name: str, grid: Grid, count: int) -> str:
    """A panel of several grids tells them apart, by their own names or their formulas."""
    own = grid.panel or (grid.title if count > 1 else "")
    return f"{name} ({own})" if own else name
