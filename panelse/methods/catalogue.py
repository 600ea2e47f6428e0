"""The table of methods, and how --se and --cluster choose among them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from panelse.common import limits
from panelse.common.messages import Note, quoted, suggestion
from panelse.common.records import record
from panelse.common.stata_and_r import our_method
from panelse.engine.batch import Dimension
from panelse.errors import UsageError
from panelse.methods import fama_macbeth as fm
from panelse.methods import independent, lagged
from panelse.methods.base import Method
from panelse.methods.cluster import Cluster, ClusterMax
from panelse.methods.leverage.cr2 import CR2
from panelse.methods.resampling.bootstrap import Bootstrap
from panelse.methods.resampling.jackknife import BlockJackknife, Jackknife
from panelse.methods.resampling.wild import Wild
from panelse.methods.resampling.wild_serial import WildSerial
from panelse.options import Inference, Options
from panelse.panel.roles import Panel, parse_dimensions

_FAMILIES: list[type[Method]] = [
    independent.Classical,
    independent.White,
    independent.HC0,
    independent.HC1,
    independent.HC2,
    independent.HC3,
    Cluster,
    ClusterMax,
    CR2,
    lagged.Thompson,
    lagged.HansenHodrick,
    lagged.DriscollKraay,
    lagged.NeweyWest,
    lagged.ChiangHansenSasaki,
    lagged.ChenVogelsang,
    fm.FamaMacBeth,
    fm.FamaMacBethNeweyWest,
    fm.FamaMacBethAR1,
    fm.FamaMacBethFiniteAR1,
    fm.Z2,
    fm.FamaMacBethByEntity,
    fm.Z2ByEntity,
    Jackknife,
    BlockJackknife,
    Bootstrap,
    Wild,
    WildSerial,
]
METHODS = {method.name: method for method in _FAMILIES}

# The labels of Gow, Ormazabal and Taylor.
_ALIASES = {"n-w": "nw", "fm-t": "fm", "z2-t": "z2"}
_CLUSTER_ROLES = {"cl-i": ("entity",), "cl-t": ("time",), "cl-2": ("entity", "time")}


@record
class Request:
    """One item of --se, before the panel is known."""

    name: str
    columns: tuple[Dimension, ...] = ()
    number: int | None = None  # of lags, or of blocks
    auto: bool = False


def parse_method(text: str) -> Request:
    """`name` or `name:argument`, where the argument is columns, a lag or a number of blocks."""
    name, colon, argument = (part.strip() for part in text.partition(":"))
    name = _ALIASES.get(name.lower(), name.lower())
    known = [*METHODS, *_CLUSTER_ROLES, "all"]
    if name not in known:
        hint = f"Write --se {ours}." if (ours := our_method(text)) else suggestion(name, known)
        raise UsageError(f"There is no method {quoted(text)}. {hint} See: panelse methods")
    takes = METHODS[name].argument if name in METHODS else ""
    if not colon:
        return Request(name)
    if takes == "columns":
        return Request(name, parse_dimensions([argument]))
    if takes.endswith("or auto") and argument.lower() == "auto":
        return Request(name, auto=True)
    least = 2 if takes.startswith("blocks") else 0
    if takes and re.fullmatch(r"[0-9]{1,9}", argument) and least <= int(argument) <= limits.LAGS:
        return Request(name, number=int(argument))
    wanted = {"": "nothing after a colon", "blocks or auto": "2 blocks or more, or auto"}
    hint = wanted.get(takes, f"a {takes}, as in {name}:2")
    raise UsageError(f"{quoted(text)} is not a method: {name} takes {hint}.")


def parse_methods(options: Options) -> list[Request]:
    requests = [parse_method(text) for text in options.inference.se]
    for request in requests:
        family = METHODS.get(request.name)
        takes_columns = family is not None and family.argument == "columns"
        if takes_columns and not (request.columns or options.sampling.cluster):
            name = request.name
            raise UsageError(f"{name} needs columns: {name}:firm, or --cluster firm.")
    return requests


def choose_methods(
    requests: Sequence[Request], panel: Panel, inference: Inference
) -> tuple[list[Method], list[Note]]:
    if not requests:
        return _default(panel, inference)
    methods: list[Method] = []
    for request in requests:
        methods += (
            _all(panel, inference) if request.name == "all" else [bind(request, panel, inference)]
        )
    return _told_apart(methods, panel), []


def _told_apart(methods: Sequence[Method], panel: Panel) -> list[Method]:
    """Adds the entity's name to a method's heading where the table clusters on other columns."""
    clusters = {*panel.clusters, *(it for m in methods if not m.roles for it in m.dimensions)}
    if clusters <= {panel.entity, panel.time}:
        return list(methods)
    return [replace(method, names_columns="entity" in method.roles) for method in methods]


def bind(request: Request, panel: Panel, inference: Inference) -> Method:
    """The method that a request means, with the panel's own dimensions in their roles."""

    def in_roles(roles: Iterable[str]) -> tuple[Dimension, ...]:
        if "time" in roles:  # the likelier thing to be missing
            panel.need_time(request.name)
        need = {"entity": panel.need_entity, "time": panel.need_time}
        return tuple(need[role](request.name) for role in roles)

    if request.name == "cl-2" and len(panel.clusters) == 2:
        return Cluster(panel.clusters)
    if request.name in _CLUSTER_ROLES:
        return Cluster(in_roles(_CLUSTER_ROLES[request.name]))
    family = METHODS[request.name]
    if family.argument == "columns":
        return family(request.columns or panel.clusters)
    roles = ("time",) if family.takes_one_series and panel.entity is None else family.roles
    if family.argument.startswith("blocks"):
        return family(in_roles(roles), time_blocks=request.number, is_auto=request.auto)
    lags = inference.default_lags if request.number is None else request.number
    return family(in_roles(roles), lags if family.argument and not request.auto else None)


def usual_method(panel: Panel, methods: Sequence[Method]) -> Method:
    """The method for a statistic that is shown once, such as the first-stage F in JSON.

    It is --cluster, or else the widest clustering in --se, or else White.
    """
    clusters = panel.clusters or max((method.clusters for method in methods), key=len, default=())
    return Cluster(clusters) if clusters else independent.White()


def _clusterings(clusters: Sequence[Dimension], panel: Panel) -> list[Method]:
    """Each alone and then all together. Of two, time comes first, as in Thompson's Table 2."""
    alone = sorted(clusters, key=lambda c: c != panel.time) if len(clusters) == 2 else clusters
    together = [Cluster(tuple(clusters))] if len(clusters) > 1 else []
    return [*(Cluster((cluster,)) for cluster in alone), *together]


def _default(panel: Panel, inference: Inference) -> tuple[list[Method], list[Note]]:
    if not panel.clusters:
        return [independent.Classical(), independent.White()], []
    methods = [independent.White(), *_clusterings(panel.clusters, panel)]
    if len(panel.clusters) != 2:
        return methods, []
    if panel.time is None:
        return methods, [
            Note(
                "Thompson's column with lags is left out, because it is unclear which cluster is "
                "time. Pass --time COLUMN."
            )
        ]
    if set(panel.clusters) != {panel.entity, panel.time}:
        text = (
            "Thompson's column with lags is left out, because --entity and --time are not the "
            "clusters. See --se thompson."
        )
        return methods, [Note(text)]
    thompson = bind(Request("thompson"), panel, inference)
    methods[-1] = replace(methods[-1], title="L=0")
    return [*methods, replace(thompson, optional=inference.lags is None)], []


def _all(panel: Panel, inference: Inference) -> list[Method]:
    methods: list[Method] = []
    for family in METHODS.values():
        if family is Cluster:
            clusters = panel.clusters or [d for d in (panel.entity, panel.time) if d]
            methods += _clusterings(clusters, panel)
        elif family.is_in_all and all(getattr(panel, role) for role in family.roles):
            methods.append(replace(bind(Request(family.name), panel, inference), optional=True))
    return methods
