"""How keys pass from the top of a study to its tables, and from a table to its columns."""

import re
from collections.abc import Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from pathlib import PurePath

from panelse.common.messages import listed
from panelse.errors import UsageError
from panelse.formula.functions import needs_time
from panelse.formula.tokens import Mentions, mentions
from panelse.methods.catalogue import METHODS
from panelse.options import Inference, Keywords, Modelling, pick
from panelse.study.keys import READING

_ADD_UP = ("let", "set", "label")
_MAY_HOLD_EXPRESSIONS = ("formula", "summary", "groups", "where", "weights", "by", "cluster", "se")
_MAY_HOLD_NAMES = (*_MAY_HOLD_EXPRESSIONS, "filter", "entity", "time", "keep", "drop")
_WITHOUT_SHEETS = (
    *("", ".parquet", ".pq", ".arrow", ".feather", ".ipc", ".jsonl", ".ndjson"),
    *(".dta", ".sas7bdat", ".xpt", ".sav", ".zsav", ".por", ".rds", ".rda", ".rdata"),
)


def inherit(outer: Keywords, inner: Keywords) -> dict[str, object]:
    """The inner key wins, but let, set and label add up. file and data count as one key."""
    if inner.get("file") or inner.get("data"):
        outer = {key: value for key, value in outer.items() if key not in ("file", "data")}
    added = {key: named_in(outer, key) | named_in(inner, key) for key in _ADD_UP}
    return {**outer, **inner, **added}


def on_dataset(keys: Keywords, below_top: Keywords, panel: Keywords) -> dict[str, object]:
    """The keys of a table that uses a data set, whose own `panel` wins over the top's.

    The top's reading keys describe its file, and a time step goes with its time.
    """
    has_other_time = "time" in panel and keys.get("time") not in (None, panel["time"])
    lost = [*READING, "time_step"] if has_other_time else READING
    kept = {key: value for key, value in keys.items() if key in below_top or key not in lost}
    return {**kept, **panel}


def without_unused(keys: Keywords, own: Keywords) -> dict[str, object]:
    """Without the inherited keys that have no use here, and the names that nothing uses."""
    used = {name for key in _MAY_HOLD_NAMES for text in texts(keys, key) for name in _names(text)}
    keys = {**keys, **definitions(keys, used)}
    unused = _unused_keys(keys)
    return {key: value for key, value in keys.items() if key in own or key not in unused}


def _unused_keys(keys: Keywords) -> set[str]:
    """The keys that would have no effect, or be an error, given the other keys."""
    unused, model = set(), pick(Modelling, {"model": keys.get("model")}).kind
    if not model.is_censored:
        unused |= {"left", "right"}
    if not model.has_margins:
        unused.add("margins")
    if keys.get("model") not in (None, "ols"):
        unused |= {"binscatter", "bins"}
    if not any(text.count("~") > 1 for text in texts(keys, "formula")):  # no instruments
        unused |= {"first_stage", "gmm_weights"}
    if not keys.get("by") or keys.get("correlations"):
        unused.add("difference")
    if PurePath(str(keys.get("file"))).suffix.lower() in _WITHOUT_SHEETS:
        unused |= {"sheet", "header", "skip_lines", "keep_lines"}

    # What follows lets a table use a file that lacks the panel's columns.
    written = [text for key in _MAY_HOLD_EXPRESSIONS for text in texts(keys, key)]
    for named in (named_in(keys, "let"), named_in(keys, "set")):
        written += [text for name in named for text in texts(named, name)]
    mentioned = list(map(mentions, written))
    if keys.get("window"):
        return unused
    if any("window" in it.names or any(map(needs_time, it.functions)) for it in mentioned):
        return unused
    if keys.get("time_step") and _groups_by_panel(keys, mentioned):
        return unused  # the step merges the dates that it groups by
    is_list = not keys.get("formula") and "~" not in str(keys.get("summary"))
    if is_list and (not keys.get("difference") or "difference" in unused):
        unused |= {"cluster", "se", "entity", "time", "time_step"}
    elif not (keys.get("time_step") or _needs_roles(keys)):
        unused |= {"entity", "time"}
    return unused


def _groups_by_panel(keys: Keywords, mentioned: Iterable[Mentions]) -> bool:
    """Whether a statistic, a C() or the key by groups on a column that may be the time."""
    grouping = [*texts(keys, "by"), *(name for it in mentioned for name in it.groups)]
    panel = texts(keys, "time") or texts(keys, "cluster")
    used, known = (
        {it.casefold() for text in part for it in _names(text)} for part in (grouping, panel)
    )
    return bool(used & known)


def _needs_roles(keys: Keywords) -> bool:
    """Whether some method has to know the entity or time. The default for two clusters does."""
    if not (asked := pick(Inference, {"se": keys.get("se")}).asked):
        return bool(keys.get("cluster"))
    return any(name not in METHODS or METHODS[name].roles for name in asked)


def definitions(keys: Keywords, used: Iterable[str] | None = None) -> dict[str, dict[str, object]]:
    """The lets and sets that these names rest on, or else all, each after those that it uses."""
    lets, sets = named_in(keys, "let"), named_in(keys, "set")
    known = lets | sets
    uses = {
        name: [
            it for text in texts(known, name) for it in _names(text) if it in known and it != name
        ]
        for name in known
    }
    needed = set(known if used is None else used) & known.keys()
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = listed(dict.fromkeys(error.args[1]))
        raise UsageError(f"{circle} are defined by one another. Write one of them out.") from None
    for name in reversed(order):
        needed.update(uses[name] if name in needed else ())
    return {
        key: {name: given[name] for name in order if name in needed and name in given}
        for key, given in (("let", lets), ("set", sets))
    }


def texts(keys: Keywords, key: str) -> list[str]:
    value = keys.get(key)
    if isinstance(value, list):
        return value
    return [] if value is None else [str(value)]


def named_in(keys: Keywords, key: str) -> dict[str, object]:
    value = keys.get(key)
    return dict(value) if isinstance(value, Mapping) else {}


def _names(text: str) -> Iterator[str]:
    """All that may be a name in it. A cluster or a weight may be written without backticks."""
    yield from mentions(text).names
    yield from (piece.strip() for piece in re.split("[,:+^]", text))
