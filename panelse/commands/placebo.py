"""A random regressor in the user's own model (Gow, Ormazabal and Taylor, Tables 4 and 6)."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from panelse.commands.session import needs_of, open_sampler
from panelse.commands.simulate import REPS
from panelse.common.records import record
from panelse.engine.batch import Dimension, Floats, Ints, joint_codes, present, run_starts
from panelse.engine.rows import Rows
from panelse.errors import DataError
from panelse.formula.parser import parse_formula
from panelse.formula.terms import TermName
from panelse.methods.catalogue import choose_methods, parse_methods
from panelse.models.fit import fit_model
from panelse.options import Options
from panelse.options.commands import Placebo
from panelse.regression.gathering import enforce_strict
from panelse.report.contents import Contents
from panelse.sample.estimation_sample import Sample
from panelse.sample.parsed_options import ParsedOptions
from panelse.simulation.designs import Random
from panelse.simulation.rejections import rejection_study
from panelse.simulation.trials import Experiment, random_for


@record
class _Cells:
    """The sample's entity-period cells, in order of period."""

    of_row: Ints
    entity: Ints
    time: Ints
    periods: Ints
    outcome: Floats  # the mean in each cell
    rho: float

    @staticmethod
    def of(rows: Rows, entities: Dimension | None, periods: Dimension, rho: float) -> "_Cells":
        """`rows` are one batch. Without entities, a cell is a period."""
        batch = rows.read(0)
        time = batch.keys[periods]
        entity = batch.keys[entities] if entities else np.zeros_like(time)
        _, cell = present(joint_codes([time, entity]))
        _, first = np.unique(cell, return_index=True)
        outcome = np.bincount(cell, batch.values[-1]) / np.bincount(cell)
        return _Cells(cell, entity[first], time[first], rows.periods(periods), outcome, rho)

    def _ar1(self, random: Random, series: Ints) -> Floats:
        """A stationary AR(1) for each series, which runs on through gaps."""
        values, state = np.empty(len(series)), np.zeros(int(series.max()) + 1)
        carried = np.append(0.0, self.rho ** np.diff(self.periods))
        edges = pairwise([*run_starts(self.time).tolist(), len(series)])
        for (start, end), rho in zip(edges, carried, strict=True):
            state = rho * state + np.sqrt(1 - rho**2) * random.standard_normal(len(state))
            values[start:end] = state[series[start:end]]
        return values

    def firm(self, random: Random) -> Floats:
        return self._ar1(random, self.entity)

    def common(self, random: Random) -> Floats:
        return self._ar1(random, np.zeros_like(self.entity))

    def factor(self, random: Random) -> Floats:
        """Each period, the mean outcome of one random fifth of the entities less another's."""
        shuffled = self.outcome[np.argsort(self.time + random.random(len(self.time)) / 2)]
        counts = np.bincount(self.time)
        rank = np.arange(len(self.time)) - (np.cumsum(counts) - counts)[self.time]
        fifth = np.maximum(counts // 5, 1)[self.time]
        side = 1.0 * (rank < fifth) - (rank >= counts[self.time] - fifth)
        return np.bincount(self.time, shuffled * side / fifth).astype(np.float64)[self.time]


_KINDS: dict[str, Callable[[_Cells, Random], Floats]] = {
    "firm": _Cells.firm,
    "time": _Cells.common,
    "factor": _Cells.factor,
}


class _WithPlacebo:
    """Makes the user's sample with one more regressor, after the other exogenous ones."""

    def __init__(self, sample: Sample, kind: str, rho: float) -> None:
        rows, design, panel = sample.rows.gathered(), sample.design, sample.panel
        assert panel.periods is not None
        self.cells = _Cells.of(rows, None if kind == "time" else panel.entity, panel.periods, rho)
        self.rows, self.panel, self.kind = rows, panel, kind
        self.position = position = len(design.exogenous)
        self.rounding = None
        if sample.rounding:  # measured now, while the file is open. The placebo has none
            self.rounding = np.insert(
                np.insert(sample.rounding(), position, 0, 0), position, 0, 1
            ).copy
        self.term = TermName("(placebo)" if "placebo" in design.names else "placebo")
        self.design = replace(
            design,
            names=(*design.names[:position], self.term, *design.names[position:]),
            exogenous=range(position + 1),
            endogenous=range(design.endogenous.start + 1, design.endogenous.stop + 1),
            instruments=range(design.instruments.start + 1, design.instruments.stop + 1),
        )

    def __call__(self, random: Random) -> Sample:
        placebo = _KINDS[self.kind](self.cells, random)[self.cells.of_row]
        rows = self.rows.map(
            lambda b: b.with_values(np.insert(b.values, self.position, placebo, axis=0))
        )
        return replace(Sample.of(rows, self.design, self.panel), rounding=self.rounding)


def run_placebo(data: object, formula: str, chosen: Placebo, options: Options) -> Contents:
    """The file is read once, and each draw adds its placebo to the rows in memory."""
    kind, rho = chosen.kind, chosen.rho
    setup = ParsedOptions.of(options)
    parsed, inference = parse_formula(formula, setup.names), options.inference
    requests = parse_methods(options)
    with open_sampler(data, setup) as sampler:
        methods, _ = choose_methods(requests, sampler.panel, inference)
        dimensions = [sampler.panel.need_time("placebo")]
        dimensions += [sampler.panel.need_entity("placebo")] if kind != "time" else []
        sample = sampler.sample(parsed, needs_of(methods, dimensions, periods=True))
        placebo = _WithPlacebo(sample, kind, rho)
    first = fit_model(placebo(random_for(inference.seed, 0)), options.modelling)
    if placebo.term not in first.terms:
        raise DataError(
            f"The model's fixed effects or dummies absorb a placebo of --kind {kind}. Try --kind "
            "firm."
        )
    notes = [*sample.notes, *first.notes]
    if options.execution.strict:
        enforce_strict(notes)
    methods = list({method.label: method for method in methods}.values())
    reps = inference.reps or REPS
    experiment = Experiment(placebo, [placebo.term], methods, options.modelling, inference, reps)
    title = f"{parsed.text} · {kind} placebo"
    if kind != "factor":
        title += f", ρ = {rho:g}"
    facts = {"model": parsed.text, "kind": kind, "rho": rho, "n_obs": sample.rows.size}
    return rejection_study(kind, title, experiment, options, facts, [note.text for note in notes])
