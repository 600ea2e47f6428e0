"""The report of `simulate` and `placebo`: how often each method rejects a true null."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from panelse.common.messages import counted
from panelse.options import Options
from panelse.report.contents import Contents
from panelse.report.tables.cells import figure
from panelse.report.tables.grid import Grid, Row
from panelse.report.writers.csv_json import Records
from panelse.simulation.trials import Experiment, Tally, run_experiments

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

TIDY = ["design", "term", "method", "rejection_rate", "mc_error", "true_se", "mean_se"]


Tallies = Mapping[str, Mapping[str, Tally]]  # by term, and then by method


def rejection_study(
    design: str,
    title: str,
    experiment: Experiment,
    options: Options,
    facts: Mapping[str, object],
    notes: Sequence[str] = (),
) -> Contents:
    """Runs the experiment. `design` leads each tidy row, and `facts` go into the JSON."""
    experiment = experiment.with_blocks_counted()
    ((figures, troubles),) = run_experiments([experiment], options.execution.threads)
    level, reps = experiment.inference.level, experiment.reps
    tallies = {
        term: {m.label: Tally.of(figures[:, i, j], level) for i, m in enumerate(experiment.methods)}
        for j, term in enumerate(experiment.terms)
    }
    in_some = (f"In {count:,} of {reps:,} draws: {text}" for text, count in troubles.items())
    records = [
        [design, term, method, *tally.values()]
        for term, by_method in tallies.items()
        for method, tally in by_method.items()
    ]

    def plot(canvas: "Canvas") -> None:
        from panelse.report.plots.diagnostics import draw_rejections

        rates = {
            term: {method: (t.rejection_rate, t.mc_error) for method, t in by_method.items()}
            for term, by_method in tallies.items()
        }
        draw_rejections(canvas, title, rates, 1 - level)

    untested = {term: {m: t.untested for m, t in by.items()} for term, by in tallies.items()}
    facts = {**facts, "options": options.as_keywords() | {"reps": reps}, "untested": untested}
    grid = _grid(title, tallies, experiment)
    return Contents.of(
        [grid], Records(TIDY, records), facts, [*notes, *in_some, *_notes(tallies)], plot
    )


def _grid(title: str, tallies: Tallies, experiment: Experiment) -> Grid:
    def row(term: str, method: str, tally: Tally) -> Row:
        rates = figure(tally.rejection_rate, 3), figure(tally.mc_error, 3)
        return [method, term, *rates, figure(tally.true_se, 4, 2), figure(tally.mean_se, 4, 2)]

    sections = [[row(term, *item) for item in by.items()] for term, by in tallies.items()]
    headings = [("", "Method"), ("", "Term"), ("Rejection", "rate"), ("Rejection", "± error")]
    headings += [("Standard error", "true"), ("Standard error", "mean")]
    seed, size = experiment.inference.seed, 1 - experiment.inference.level
    footer = (
        f"{experiment.reps:,} draws · seed {seed} · a test of the correct size rejects {size:.3g}"
    )
    return Grid(title, headings, sections, [footer], left=frozenset([0, 1]))


def _notes(tallies: Tallies) -> Iterator[str]:
    for term, by_method in tallies.items():
        for method, tally in by_method.items():
            if tally.untested and not math.isnan(tally.rejection_rate):
                draws = counted(tally.untested, "draw")
                yield f"{method} had no test of {term} in {draws}, counted as not rejecting."
        if all(math.isnan(tally.rejection_rate) for tally in by_method.values()):
            yield (f"{term} has no estimate: the fixed effects or other regressors absorb it.")
