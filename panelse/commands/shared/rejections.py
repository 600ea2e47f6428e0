"""The report of `simulate` and `placebo`: how often each method rejects a true null."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from panelse.commands.shared.trials import Experiment, Tally, run_experiments
from panelse.options import Options
from panelse.report.contents import Contents, Findings
from panelse.report.tables.cells import figure
from panelse.report.tables.grid import Grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

TIDY = ["design", "term", "method", "rejection_rate", "mc_error", "true_se", "mean_se"]


def rejection_study(
    design: str,
    title: str,
    experiment: Experiment,
    options: Options,
    facts: Mapping[str, Any],
    notes: Sequence[str] = (),
) -> Contents:
    experiment = experiment.with_blocks_counted()
    ((figures, troubles),) = run_experiments([experiment], options.execution.threads)
    level, reps = experiment.inference.level, experiment.reps
    tallies = {
        term: {m.label: Tally.of(figures[:, i, j], level) for i, m in enumerate(experiment.methods)}
        for j, term in enumerate(experiment.terms)
    }
    notes = [
        *notes,
        *(f"In {count:,} of {reps:,} draws: {text}" for text, count in troubles.items()),
    ]
    sections = []
    for term, by_method in tallies.items():
        rows = []
        for method, tally in by_method.items():
            rates = figure(tally.rejection_rate, 3), figure(tally.mc_error, 3)
            errors = figure(tally.true_se, 4, 2), figure(tally.mean_se, 4, 2)
            rows.append([method, term, *rates, *errors])
            if tally.untested and not math.isnan(tally.rejection_rate):
                notes.append(
                    f"{method} had no test of {term} in {tally.untested:,} draws, "
                    "counted as not rejecting."
                )
        if all(math.isnan(tally.rejection_rate) for tally in by_method.values()):
            notes.append(f"{term} has no estimate: the effects or other regressors absorb it.")
        sections.append(rows)
    headings = [("", "Method"), ("", "Term"), ("Rejection", "rate"), ("Rejection", "± error")]
    headings += [("Standard error", "true"), ("Standard error", "mean")]
    footer = (
        f"{reps:,} draws · seed {experiment.inference.seed} · a right test rejects {1 - level:.3g}"
    )
    records = [
        [design, term, method, *tally.values()]
        for term, by_method in tallies.items()
        for method, tally in by_method.items()
    ]

    def plot(canvas: "Canvas") -> None:
        from panelse.report.writers.plots import draw_rejections

        rates = {
            term: {method: (t.rejection_rate, t.mc_error) for method, t in by_method.items()}
            for term, by_method in tallies.items()
        }
        draw_rejections(canvas, title, rates, 1 - level)

    untested = {term: {m: t.untested for m, t in by.items()} for term, by in tallies.items()}
    facts = {**facts, "options": options.as_keywords() | {"reps": reps}, "untested": untested}
    grid = Grid(title, headings, sections, [footer], left=frozenset([0, 1]))
    return Findings([grid], (TIDY, records), facts, notes, plot)
