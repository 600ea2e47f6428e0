"""Monte Carlo experiments on simulated panels."""

import io
from dataclasses import asdict, replace
from os import PathLike

import polars as pl

from panelse.common.messages import quoted
from panelse.errors import UsageError
from panelse.methods.base import Method
from panelse.methods.catalogue import choose_methods, parse_method
from panelse.options import Inference, Modelling, Options
from panelse.options.commands import Simulating
from panelse.report.atomic_write import as_path, write_atomically
from panelse.report.contents import Contents
from panelse.report.tables.grid import Grid
from panelse.report.writers.csv_json import Records
from panelse.simulation.designs import FIRM, PANEL, YEAR, Scenario, make_scenario
from panelse.simulation.rejections import rejection_study
from panelse.simulation.trials import Experiment, random_for

REPS = 1_000


def methods_for(inference: Inference) -> list[Method]:
    methods, _ = choose_methods([parse_method(text) for text in inference.se], PANEL, inference)
    for method in methods:
        if not set(method.dimensions) <= {FIRM, YEAR}:
            raise UsageError(f"{method.label}: cluster a simulated panel on firm or year.")
    return list({method.label: replace(method, title=None) for method in methods}.values())


def experiment_for(scenario: Scenario, inference: Inference) -> Experiment:
    methods, reps = methods_for(inference), inference.reps or REPS
    return Experiment(scenario.sample, scenario.terms, methods, Modelling(), inference, reps)


def _title(scenario: Scenario) -> str:
    facts = [
        f"Simulated {scenario.design}",
        f"{scenario.firms:,} firms × {scenario.periods:,} periods",
    ]
    for name, share in (("firm", scenario.firm_share), ("time", scenario.time_share)):
        if any(share):
            facts.append(f"{name} shares {share[0]:g}, {share[1]:g}")
    if scenario.rho:
        facts.append(f"ρ = {scenario.rho:g}")
    return " · ".join(facts + [f"{effect} effects" for effect in scenario.absorb])


def simulate_design(design: str, chosen: Simulating, options: Options) -> Contents:
    scenario = make_scenario(design, chosen)
    if chosen.save is not None:
        return _save_draw(scenario, chosen.save, options)
    experiment = experiment_for(scenario, options.inference)
    facts = {"scenario": asdict(scenario)}
    return rejection_study(scenario.design, _title(scenario), experiment, options, facts)


def _save_draw(scenario: Scenario, path: str | PathLike[str], options: Options) -> Contents:
    """The first draw of a simulation with the same seed."""
    path = as_path(path)
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise UsageError(f"--save writes .csv or .parquet, not {quoted(path)}.")
    values = scenario.draw(random_for(options.inference.seed, 0))
    columns = {name: codes + 1 for (name,), codes in scenario.keys.items()}
    regressors = dict(zip(scenario.terms, values, strict=False))
    frame = pl.DataFrame({**columns, "y": values.sum(axis=0), **regressors})
    content = io.BytesIO()
    (frame.write_csv if path.suffix.lower() == ".csv" else frame.write_parquet)(content)
    write_atomically({path: content.getvalue()})
    saved = [[str(path), f"{frame.height:,}", ", ".join(frame.columns)]]
    grid = Grid(_title(scenario), [("", "Saved as"), ("", "Rows"), ("", "Columns")], [saved])
    return Contents.of([grid], Records(["file", "n_obs"], [[str(path), frame.height]]))
