"""The report of `describe`: a file's columns as they are read, and the shape of its panel."""

from typing import Any

from panelse.engine.batch import dimension_name
from panelse.errors import DataError
from panelse.files.columns import Columns
from panelse.files.profile import Profile, profile_columns
from panelse.files.table import field
from panelse.options import Options
from panelse.panel.calendar import TimeStep, read_calendar
from panelse.panel.roles import looks_like_time
from panelse.panel.shape import Shape, likely_entity, measure_shape
from panelse.report.grid import Cell, Figure, Grid
from panelse.report.report import Report, Study
from panelse.session import open_session
from panelse.wording import counted

TIDY = ["column", "type", "missing", "unreadable", "min", "max"]


def describe_data(data: Any, options: Options) -> Report:
    with open_session(data, options) as sampler:
        table, panel = sampler.table, sampler.panel
        columns = Columns(table, options.reading, sampler.scratch, sampler.runner.distinct)
        scanned = table.scan(range(len(table.names)), ())
        profiles, decimal = profile_columns(table, scanned, options.reading)
        columns.note_guesses(decimal)
        notes = [profile.problem for profile in profiles if profile.problem]
        unique = [p for p in profiles if table.names.count(table.names[p.position]) == 1]
        timely = (p.position for p in unique if p.name and looks_like_time(p.name, table))
        time = table.position(panel.time[0]) if panel.time else next(timely, None)
        shape, names = None, {}
        if time is not None and scanned.height:
            entity = [table.position(name) for name in panel.entity or ()]
            entity = entity or likely_entity(scanned, unique, time)
            names = {"entity": dimension_name(tuple(profiles[i].name for i in entity))}
            names["time"] = profiles[time].name
            keys = scanned.frame.select(
                columns.labels(scanned, i).alias(field(i)) for i in {*entity, time}
            )
            try:
                values = sampler.runner.distinct(keys.select(field(time)))
                step = TimeStep.parse(options.sampling.time_step)
                calendar = read_calendar(values, names["time"], step, options.reading.date_format)
                shape = measure_shape(keys, list(map(field, entity)), field(time), calendar)
            except DataError as error:
                notes.append(str(error))
    if time is None:
        notes.append("No column looks like time. Name the panel with --entity and --time.")

    headings = [("", title) for title in ("Column", "Type", "Missing", "Min", "Max")]
    size = f"{counted(scanned.height, 'row')} · {counted(len(profiles), 'column')}"
    grids = [
        Grid(table.label, headings, [list(map(_row, profiles))], [size], left=frozenset([0, 1]))
    ]
    if shape:
        grids.append(
            Grid("", [("", "Panel"), ("", "")], [_shape_rows(shape, names)], left=frozenset([0, 1]))
        )
    records = [[p.name, p.type, p.missing, p.unreadable, p.low, p.high] for p in profiles]
    facts = {"n_rows": scanned.height, "panel": names | vars(shape) if shape else None}
    notes = list(dict.fromkeys([*(note.text for note in columns.notes), *notes]))
    return Study(grids, (TIDY, records), facts, notes)


def _row(profile: Profile) -> list[Cell]:
    def short(text: str | None) -> str:
        if profile.type == "number" and text and not text.lstrip("-").isdigit():
            return f"{float(text):.6g}"
        return "" if text is None else text if len(text) <= 19 else text[:18] + "…"

    kind = profile.type + f", {profile.unreadable:,} unreadable" * bool(profile.unreadable)
    missing = Figure(f"{profile.missing:,}")
    return [profile.name or "(unnamed)", kind, missing, short(profile.low), short(profile.high)]


def _shape_rows(shape: Shape, names: dict[str, str]) -> list[list[Cell]]:
    span = f"{counted(shape.periods, 'period')} from {shape.first} to {shape.last}"
    rows: list[list[Cell]] = [
        ["Time", f"{names['time']}: {span}"],
        ["One period", shape.unit],
        ["Missing periods", f"{shape.missing_periods:,}"],
    ]
    if not names["entity"]:
        return rows
    balance = "balanced" if shape.filled == 1 else f"unbalanced, {shape.filled:.1%} filled"
    example = f", such as {shape.example}" if shape.example else ""
    return [
        ["Entity", f"{names['entity']}: {counted(shape.entities, 'value')}"],
        *rows,
        ["Balance", balance],
        ["Entities with gaps", f"{shape.entities_with_gaps:,}"],
        ["Repeated cells", f"{shape.repeated_cells:,}{example}"],
    ]
