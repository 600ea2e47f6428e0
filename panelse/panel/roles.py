"""Which columns are the clusters, which is the entity and which is time."""

import re
from collections.abc import Iterable

from panelse.common import limits
from panelse.common.messages import quoted
from panelse.common.records import record
from panelse.engine.batch import Dimension
from panelse.errors import UsageError
from panelse.files.table import Table
from panelse.files.values.kinds import Sort, sort_of
from panelse.formula.definitions import definition_of
from panelse.formula.tree import Names
from panelse.options import Sampling, split_list

_TIME_WORD = re.compile(
    r"(f|fisc|fiscal|cal|c|data|dataf|datac|trade|trading|m|q|mth|dly|year)?"
    r"(year|yr|quarter|qtr|month|mth|week|day|date|caldt|time|timestamp|datetime|period)q?"
    r"|yyyy(q|mm|ww|mmdd)?|fy|ym|yq|t|wave"
)
_QUALIFIERS = {"fiscal", "calendar", "cal", "data", "report", "trade", "trading", "id", "end"}


@record
class Panel:
    clusters: tuple[Dimension, ...] = ()
    entity: Dimension | None = None
    time: Dimension | None = None
    months: Dimension | None = None  # those of time, where stray dates make it finer than monthly

    @property
    def periods(self) -> Dimension | None:
        """The dimension whose groups lags count."""
        return self.months or self.time

    def need_time(self, asker: str) -> Dimension:
        if self.time is None:
            raise UsageError(f"{asker} needs to know the time column. Pass --time COLUMN.")
        return self.time

    def need_entity(self, asker: str) -> Dimension:
        if self.entity is None:
            raise UsageError(f"{asker} needs to know the entity column. Pass --entity COLUMN.")
        return self.entity


def parse_dimension(text: str) -> Dimension:
    names = [re.sub(r"^`(.*)`$", r"\1", name) for name in split_list([text], "^")]
    if not all(names) or len(names) > limits.FORMULA_DEPTH:
        raise UsageError(f"{quoted(text)} should be a column, or columns joined as in ind^year.")
    return tuple(dict.fromkeys(names))


def spell_dimension(dimension: Dimension) -> str:
    """As `parse_dimension` reads it."""
    return "^".join(
        name if "`" in name or name.isidentifier() else f"`{name}`" for name in dimension
    )


def parse_dimensions(texts: Iterable[str]) -> tuple[Dimension, ...]:
    dimensions = tuple(dict.fromkeys(map(parse_dimension, split_list(texts, "+"))))
    if len(dimensions) > limits.CLUSTER_DIMENSIONS:
        raise UsageError(
            f"{len(dimensions)} cluster dimensions are too many: "
            f"the limit is {limits.CLUSTER_DIMENSIONS}. Leave out those that nest in another."
        )
    return dimensions


def is_named_as_time(name: str) -> bool:
    """Whether a name suggests time, as year, fyear, datadate and fiscal_qtr do."""
    words = re.findall(r"[a-z]+|[0-9]+", name.casefold())
    timely = [word for word in words if word not in _QUALIFIERS]
    return bool(timely) and all(map(_TIME_WORD.fullmatch, timely))


def find_panel(sampling: Sampling, table: Table, names: Names) -> Panel:
    """Finds the entity and time.

    Unless they are given, time is the one cluster that looks like it, and the entity is the other.
    """
    for name in (*names.lets, *names.sets):
        if table.has(name):
            flag = "--let" if name in names.lets else "--set"
            raise UsageError(f"{flag} {quoted(name)} would hide a column. Choose another name.")

    def is_defined(name: str) -> bool:
        return definition_of(name, names, table.has) is not None

    def columns(dimension: Dimension) -> frozenset[int | str]:
        return frozenset(name if is_defined(name) else table.position(name) for name in dimension)

    def looks_like_time(name: str) -> bool:
        if is_named_as_time(name) or is_defined(name):
            return is_named_as_time(name)
        return sort_of(table.head(table.position(name))) in (Sort.PERIOD, Sort.INSTANT)

    clusters = {columns(cluster): cluster for cluster in parse_dimensions(sampling.cluster)}

    def given(text: str | None) -> Dimension | None:
        if text is None:
            return None
        dimension = parse_dimension(text)
        return clusters.get(columns(dimension), dimension)  # one spelling for one column

    entity, time = given(sampling.entity), given(sampling.time)
    if time and len(time) > 1:
        raise UsageError("--time takes one column. Combine year and month first, as in 200112.")
    if time and entity and columns(time) == columns(entity):
        raise UsageError("--entity and --time name the same column. Change one.")
    if time is None:
        single = [c for c in clusters.values() if len(c) == 1 and c != entity]
        timely = [cluster for cluster in single if looks_like_time(cluster[0])]
        time = timely[0] if len(timely) == 1 else None
    others = [cluster for cluster in clusters.values() if cluster != time]
    if entity is None and len(others) == 1:
        entity = others[0]
    return Panel(tuple(clusters.values()), entity, time)
