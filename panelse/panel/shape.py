"""The shape of the panel in a whole file: its likely entity, balance, gaps and repeated cells."""

import re
from collections.abc import Sequence

import polars as pl

from panelse.common.records import record
from panelse.files.profile import LIKELY_IDS, Profile
from panelse.files.table import Scanned, field
from panelse.panel.calendar import Calendar

_ENTITY_NAME = re.compile(
    r"gvkey|l?permno|permco|firm|company|entity|cik|isin|n?cusip|tic(ker)?|country|state|(.*_)?id"
)


@record
class Shape:
    periods: int
    first: str
    last: str
    unit: str
    missing_periods: int
    entities: int
    filled: float  # the share of entity-period cells that have a row
    entities_with_gaps: int
    repeated_cells: int
    example: str | None  # of a repeated cell


def likely_entity(scanned: Scanned, profiles: Sequence[Profile], time: int) -> list[int]:
    """The column of labels that best tells apart the rows of a period, with the fewest values."""
    head = scanned.frame.head(200_000)

    def merit(position: int, most: int) -> tuple[float, int] | None:
        column = field(position)
        counts = pl.struct(column, field(time)).n_unique() / pl.len(), pl.col(column).n_unique()
        apart, values = head.select(a=counts[0], b=counts[1]).collect().row(0)
        return (round(apart, 1), -values) if 1 < values <= most else None

    labels = [profile for profile in profiles if profile.is_label and profile.position != time]
    named = [profile for profile in labels if _ENTITY_NAME.fullmatch(profile.name.casefold())]
    rows, periods = head.select(pl.len(), pl.col(field(time)).n_unique()).collect().row(0)
    # Whole numbers such as trading volumes tell rows apart too, but hardly ever repeat.
    others = labels[:LIKELY_IDS] if periods < rows else []
    for candidates, least, most in ((named, 0.0, rows - 1), (others, 0.1, 2 * rows // 3)):
        merits = {p.position: found for p in candidates if (found := merit(p.position, most))}
        if merits and max(merits.values())[0] >= least:
            return [max(merits, key=merits.__getitem__)]
    return []


def measure_shape(keys: pl.LazyFrame, entity: list[str], time: str, calendar: Calendar) -> Shape:
    """The span, balance, gaps and repeats of the entity-period cells."""
    group = pl.concat_str(entity, separator="^") if entity else pl.lit("")
    cells = (
        keys.select(entity=group, period=calendar.period(pl.col(time)), time=time)
        .drop_nulls()
        .group_by("entity", "period")
        .agg(pl.col("time").min(), rows=pl.len())
        .collect()
    )
    period = pl.col("period")
    spans = cells.group_by("entity").agg(gaps=period.max() - period.min() + 1 > pl.len())
    repeated = cells.filter(pl.col("rows") > 1).sort("entity", "period")
    periods = len(set(calendar.periods.tolist()))
    return Shape(
        periods=periods,
        first=str(calendar.values[0]).removesuffix(".0"),
        last=str(calendar.values[-1]).removesuffix(".0"),
        unit=calendar.unit,
        missing_periods=int(calendar.periods[-1]) + 1 - periods,
        entities=spans.height,
        filled=cells.height / max(spans.height * periods, 1),
        entities_with_gaps=int(spans["gaps"].sum()),
        repeated_cells=repeated.height,
        example=f"{repeated[0, 'entity']} in {repeated[0, 'time']}" if repeated.height else None,
    )
