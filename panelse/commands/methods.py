"""What each method is robust to, extending Table 9 of Gow, Ormazabal and Taylor."""

from collections.abc import Iterable

from panelse.methods.base import Method
from panelse.methods.catalogue import METHODS
from panelse.report.contents import Contents
from panelse.report.tables.grid import Grid
from panelse.report.writers.csv_json import Records

_KINDS = ("firm", "time", "persistent")
_ARGUMENTS = {"": "", "columns": ":COLS", "lag": ":L", "lag or auto": ":L", "blocks or auto": ":Q"}


def _robustness(method: type[Method]) -> list[str]:
    if method.robust_to == "columns":
        return ["COLS", "COLS", "no"]
    return ["yes" if kind in method.robust_to.split() else "no" for kind in _KINDS]


def robustness_grid(methods: Iterable[type[Method]], footer: Iterable[str] = ()) -> Grid:
    rows = [[m.name + _ARGUMENTS[m.argument], m.about, *_robustness(m)] for m in methods]
    headings = [("", "Method"), ("", "What it is")]
    headings += [("Robust to shocks", kind) for kind in ("firm", "time", "lasting")]
    key = (
        "firm: within an entity over time. time: across entities in a period. lasting: common "
        "shocks that persist for L periods, or for less than one of Q blocks. COLS: if that column "
        "is named, as in cluster:firm+year."
    )
    return Grid("", headings, [rows], [key, *footer], left=frozenset([0, 1]))


def list_methods() -> Contents:
    auto = ", ".join(name for name, method in METHODS.items() if "auto" in method.argument)
    footer = [
        f"{auto} also take :auto. --se all runs every method but cr2, cluster-max and those that "
        "resample.",
        "CL-i, CL-t, CL-2, N-W, FM-t, FM-NW and Z2-t work as names too.",
    ]
    rows = [[name, method.about, *_robustness(method)] for name, method in METHODS.items()]
    records = Records(["method", "about", *_KINDS], rows)
    return Contents.of([robustness_grid(METHODS.values(), footer)], records)
