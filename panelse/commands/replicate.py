"""Reruns the papers' Monte Carlo tables, and compares them with the published values."""

import csv
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import resources
from itertools import groupby

import numpy as np
from scipy import special

from panelse.commands.simulate import experiment_for, methods_for
from panelse.common.messages import listed, quoted, suggestion
from panelse.common.records import record
from panelse.engine.batch import Floats
from panelse.errors import UsageError
from panelse.options import Options
from panelse.options.commands import Simulating
from panelse.report.contents import Contents
from panelse.report.tables.cells import DASH, Cell, Figure, fixed
from panelse.report.tables.grid import Grid
from panelse.report.writers.csv_json import Records
from panelse.simulation.designs import Scenario, make_scenario
from panelse.simulation.trials import (
    ESTIMATE,
    P_VALUE,
    STATISTIC,
    STD_ERROR,
    Tally,
    run_experiments,
)

_SIGMAS = 3  # of the difference between two independent simulations
_NAMES = {"thompson": "Thompson", "petersen": "Petersen", "gow": "Gow, Ormazabal and Taylor"}
TIDY = ["paper", "table", "panel", "row", "column", "design", "term", "method", "quantity"]
TIDY += ["value", "published", "tolerance", "differs"]


@record
class Printed:
    """One cell of a paper's table: a line of published.csv."""

    fields: Mapping[str, str]

    def __getitem__(self, name: str) -> str:
        return self.fields[name]

    @property
    def scenario(self) -> Scenario:
        chosen = Simulating(
            firms=int(self["firms"]),
            periods=int(self["periods"]),
            rho=float(self["rho"]),
            firm_share=self["firm_share"],
            time_share=self["time_share"],
            absorb=tuple(self["absorb"].split()),
        )
        return make_scenario(self["design"], chosen)

    @property
    def decimals(self) -> int:
        return len(self["published"].partition(".")[2])


@record
class Compared:
    cell: Printed
    value: float
    tolerance: float

    @property
    def gap(self) -> float:
        return abs(self.value - float(self.cell["published"]))

    @property
    def differs(self) -> bool:
        return not self.gap <= self.tolerance


def published_cells(paper: str) -> tuple[list[Printed], str]:
    """The paper's cells and its citation."""
    lines = resources.files(__package__).joinpath("published.csv").read_text("utf-8").splitlines()
    source = next(line.partition(": ")[2] for line in lines if line.startswith(f"# {paper}: "))
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    return [Printed(row) for row in rows if row["paper"] == paper], source


def replicate_paper(
    paper: str, table: int | None, level: float | None, options: Options
) -> Contents:
    """Runs `replicate`. Without a `level`, each cell is tested at the level that its paper uses."""
    if paper not in _NAMES:
        raise UsageError(f"There is no paper {quoted(paper)}. {suggestion(paper, _NAMES)}")
    inference = options.inference
    cells, source = published_cells(paper)
    tables = list(dict.fromkeys(cell["table"] for cell in cells))
    if table is not None and str(table) not in tables:
        raise UsageError(f"--table takes {listed(tables, last='or')} for {paper}, not {table}.")
    wanted = {method.label for method in methods_for(inference)} if inference.se else None
    cells = [cell for cell in cells if table is None or cell["table"] == str(table)]
    cells = [cell for cell in cells if wanted is None or cell["method"] in wanted]
    if not cells:
        raise UsageError("These tables have none of the methods in --se. Try panelse simulate.")

    def run_of(cell: Printed) -> tuple[Scenario, int]:
        return cell.scenario, inference.reps or int(cell["draws"])

    runs: dict[tuple[Scenario, int], list[str]] = {}  # cells of one scenario share its draws
    for cell in cells:
        methods = runs.setdefault(run_of(cell), [])
        if cell["method"] not in methods:
            methods.append(cell["method"])
    experiments = [
        experiment_for(scenario, replace(inference, se=tuple(methods), reps=reps, dist="t"))
        for (scenario, reps), methods in runs.items()
    ]
    results = dict(zip(runs, run_experiments(experiments, options.execution.threads), strict=True))
    compared = []
    for cell in cells:
        scenario, _ = run = run_of(cell)
        figures = results[run][0][
            :, runs[run].index(cell["method"]), scenario.terms.index(cell["term"])
        ]
        dist = cell["dist"] if inference.dist == "auto" else inference.dist
        compared.append(_compare(cell, figures, dist, level or float(cell["level"])))
    return _report(compared, source, options)


def _compare(cell: Printed, figures: Floats, dist: str, level: float) -> Compared:
    """Our value for a cell, and how far two runs of its design may differ by chance."""
    figures, scenario = figures.copy(), cell.scenario
    estimates, errors = figures[:, ESTIMATE], figures[:, STD_ERROR]
    if dist == "normal":
        figures[:, P_VALUE] = 2 * special.ndtr(-np.abs(figures[:, STATISTIC]))
    tally = Tally.of(figures, level)
    match cell["quantity"]:
        case "rejection_rate":
            value = tally.rejection_rate
            spread = math.sqrt(max(value, 1 / len(figures)) * (1 - value) + 1e-12)
        case "mean_estimate":
            value, spread = 1 + float(estimates.mean()), float(estimates.std())  # the slope is 1
        case "true_se":
            value = tally.true_se
            spread = float(np.std((estimates - estimates.mean()) ** 2)) / (2 * value)
        case "mean_se":
            value, spread = tally.mean_se, float(np.nanstd(errors))
        case _:  # Petersen's Stata counts firm dummies in K although they nest in the clusters
            n = scenario.firms * scenario.periods
            factor = math.sqrt((n - 2) / (n - 1 - scenario.firms))
            value, spread = factor * tally.mean_se, factor * float(np.nanstd(errors))
    noise = spread * math.sqrt(1 / len(figures) + 1 / int(cell["draws"]))
    return Compared(cell, float(value), float(_SIGMAS * noise + 0.5 * 10.0**-cell.decimals))


def _report(compared: Sequence[Compared], source: str, options: Options) -> Contents:
    grids = list(_grids(compared))
    differing = sum(item.differs for item in compared)
    footer = [
        "Each cell is our value, with the published one in parentheses. * marks a cell that "
        f"differs by more than simulation error: {differing} of {len(compared)}."
    ]
    if rates := [item.gap for item in compared if item.cell["quantity"] == "rejection_rate"]:
        footer.append(f"The largest gap between rejection rates is {max(rates):.3f}.")
    grids[-1] = replace(grids[-1], footer=[*footer, f"Source: {source}"])
    records = [
        [
            *(item.cell[name] for name in TIDY[:4]),
            " ".join(filter(None, [item.cell["group"], item.cell["column"]])),
            *(item.cell[name] for name in TIDY[5:9]),
            *(item.value, float(item.cell["published"]), item.tolerance, item.differs),
        ]
        for item in compared
    ]
    return Contents.of(
        grids, Records(TIDY, records), {"source": source, "options": options.as_keywords()}
    )


def _grids(compared: Sequence[Compared]) -> Iterator[Grid]:
    """One for each panel of each of the paper's tables, with ours beside the published."""

    def text(item: Compared) -> Cell:
        published, mark = f"({item.cell['published']})", "*" if item.differs else ""
        if not math.isfinite(item.value):
            return f"{DASH} {published}{mark}"
        return Figure(f"{fixed(item.value, item.cell.decimals)} {published}", (item.value,), mark)

    for (table, panel), found in groupby(compared, lambda it: (it.cell["table"], it.cell["panel"])):
        items = list(found)
        cells = {(it.cell["row"], (it.cell["group"], it.cell["column"])): text(it) for it in items}
        columns = list(dict.fromkeys(column for _, column in cells))
        rows = [
            [row, *(cells.get((row, column), DASH) for column in columns)]
            for row in dict.fromkeys(row for row, _ in cells)
        ]
        title = f"{_NAMES[items[0].cell['paper']]}, Table {table}: {panel}"
        yield Grid(title, [("", ""), *columns], [rows])
