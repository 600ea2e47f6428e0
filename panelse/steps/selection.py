"""The sample-selection table: the rows that each step loses or gains, and those that are left."""

from collections.abc import Sequence
from typing import NamedTuple

from panelse.engine.batch import dimension_name
from panelse.options import Display
from panelse.panel.groups import DistinctValues, Grouping
from panelse.report.contents import Contents
from panelse.report.tables.cells import Cell, Figure, count
from panelse.report.tables.grid import Grid, joined
from panelse.report.writers.csv_json import Records
from panelse.steps.data import Data

TIDY = ("step", "label", "change", "rows", "entities")


class Stage(NamedTuple):
    step: int
    label: str
    change: int | None
    rows: int
    entities: int | None
    entity: str  # what those are

    @staticmethod
    def of(step: int, label: str, data: Data, before: "Stage | None") -> "Stage":
        keys = [data[name].labels for name in data.roles.entity]
        entities = Grouping.of(keys, data.height).count if keys[1:] else None
        if len(keys) == 1:
            entities = len(DistinctValues.of(keys[0]))
        change = data.height - before.rows if before else None
        return Stage(step, label, change, data.height, entities, dimension_name(data.roles.entity))


def selection_contents(
    stages: Sequence[Stage], display: Display, notes: Sequence[str] = ()
) -> Contents:
    def name(text: str) -> str:
        return display.label.get(text, text)

    def row(stage: Stage) -> list[Cell]:
        change = stage.change
        signed = "" if change is None else Figure(f"{change:+,}" if change else "0", (change,))
        cells: list[Cell] = [name(stage.label), signed, count(stage.rows)]
        return cells + ["" if stage.entities is None else count(stage.entities)] * bool(entities)

    entities = list(dict.fromkeys(name(stage.entity) for stage in stages if stage.entity))
    titles = ["Step", "Change", "Rows", *(["Entities"] if entities else [])]
    footer = [f"Entities: {', then '.join(entities)}"] if entities else []
    title = "" if display.title else "Sample selection"
    grid = Grid(title, [("", it) for it in titles], [list(map(row, stages))], footer)
    records = Records(TIDY, [stage[: len(TIDY)] for stage in stages])
    return Contents.of(
        [grid], records, notes=notes, joint=joined([grid], display.title, display.note)
    )
