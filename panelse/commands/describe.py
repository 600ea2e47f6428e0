"""The report of `describe`: a file's columns as they are read, and the shape of its panel."""

from collections import Counter
from collections.abc import Sequence

from panelse.commands.session import open_sampler
from panelse.common.messages import counted
from panelse.engine.batch import dimension_name
from panelse.errors import DataError
from panelse.files.profile import Profile, Profiler
from panelse.files.table import Scanned, field
from panelse.options import Options
from panelse.panel.calendar import TimeStep, allow_for_strays, read_calendar
from panelse.panel.roles import is_named_as_time
from panelse.panel.shape import Shape, likely_entity, measure_shape
from panelse.report.contents import Contents
from panelse.report.tables.cells import Cell, count
from panelse.report.tables.grid import Grid
from panelse.report.writers.csv_json import Records
from panelse.sample.parsed_options import ParsedOptions
from panelse.sample.sampler import Sampler

TIDY = ["column", "type", "missing", "unreadable", "min", "max"]


def describe_data(data: object, options: Options) -> Contents:
    """Describes a file. A problem that would stop another command is only a note here."""
    with open_sampler(data, ParsedOptions.of(options)) as sampler:
        table, panel = sampler.table, sampler.panel
        keys = {table.position(name) for name in (*(panel.entity or ()), *(panel.time or ()))}
        keys |= {position for position, name in enumerate(table.names) if is_named_as_time(name)}
        profiler = Profiler(table, options.reading, keys)
        scanned, profiles = profiler.scanned, profiler.profiles()
        sampler.columns.note_guesses(profiler.decimal)
        notes = [profile.problem for profile in profiles if profile.problem]

        entity, time = _roles(sampler, scanned, profiles)
        shape, names = None, {}
        if time is None:
            notes.append("No column looks like time. Name the panel with --entity and --time.")
        elif scanned.height:
            names = {"entity": dimension_name(tuple(it.name for it in entity)), "time": time.name}
            try:
                shape = _shape(sampler, scanned, entity, time, notes)
            except DataError as error:
                notes.append(str(error))

    headings = [("", title) for title in ("Column", "Type", "Missing", "Min", "Max")]
    size = f"{counted(scanned.height, 'row')} · {counted(len(profiles), 'column')}"
    prose = frozenset([0, 1])
    grids = [Grid(table.label, headings, [list(map(_row, profiles))], [size], left=prose)]
    if shape:
        grids.append(Grid("", [("", "Panel"), ("", "")], [_shape_rows(shape, names)], left=prose))
    records = [[p.name, p.type, p.missing, p.unreadable, p.low, p.high] for p in profiles]
    facts = {"n_rows": scanned.height, "panel": names | vars(shape) if shape else None}
    notes = list(dict.fromkeys([*(note.text for note in sampler.columns.notes), *notes]))
    return Contents.of(grids, Records(TIDY, records), facts, notes)


def _roles(
    sampler: Sampler, scanned: Scanned, profiles: Sequence[Profile]
) -> tuple[list[Profile], Profile | None]:
    """The entity's columns and the time column: as given, or else the likeliest ones."""
    table, panel = sampler.table, sampler.panel
    counts = Counter(table.names)
    usable = [
        profile
        for profile, name in zip(profiles, table.names, strict=True)
        if counts[name] == 1 and profile.position not in table.unreadable
    ]
    timely = (it for it in usable if is_named_as_time(it.name) or it.type == "date")
    time = profiles[table.position(panel.time[0])] if panel.time else next(timely, None)
    if time is None or not scanned.height:
        return [], time
    given = [table.position(name) for name in panel.entity or ()]
    return [profiles[at] for at in given or likely_entity(scanned, usable, time.position)], time


def _shape(
    sampler: Sampler, scanned: Scanned, entity: Sequence[Profile], time: Profile, notes: list[str]
) -> Shape:
    """The shape of the panel. Notes on its calendar are added to `notes`."""
    options, positions = sampler.setup.options, {it.position for it in (*entity, time)}
    cells = scanned.frame.select(
        sampler.columns.labels(scanned, i).alias(field(i)) for i in positions
    )
    entity_columns, time_column = [field(it.position) for it in entity], field(time.position)
    values = sampler.runner.distinct(cells.select(time_column))
    step = TimeStep.parse(options.sampling.time_step)
    calendar = read_calendar(values, time.name, step, options.reading.date_format)
    calendar, _ = allow_for_strays(calendar, cells, time_column, entity_columns, time.name)
    notes += [note.text for note in calendar.notes]
    return measure_shape(cells, entity_columns, time_column, calendar)


def _row(profile: Profile) -> list[Cell]:
    def short(text: str | None) -> str:
        if profile.type == "number" and text and not text.lstrip("-").isdigit():
            return f"{float(text):.6g}"
        return "" if text is None else text if len(text) <= 19 else text[:18] + "…"

    kind = profile.type
    if profile.unreadable:
        kind += f", {profile.unreadable:,} unreadable"
    missing = count(profile.missing)
    return [profile.name, kind, missing, short(profile.low), short(profile.high)]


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
