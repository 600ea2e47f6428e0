"""Runs the methods of `fit` on many random samples. Each draw has its own random stream, so the
numbers for a seed do not depend on how the draws are shared among cores."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from panelse.common.progress import track
from panelse.common.records import record
from panelse.engine.batch import Floats
from panelse.errors import DataError
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.methods.resampling.jackknife import BlockJackknife
from panelse.methods.running import run_methods
from panelse.options import Inference, Modelling
from panelse.sample.estimation_sample import Sample

ESTIMATE, STD_ERROR, STATISTIC, P_VALUE = range(4)
INNER_REPS = 399  # of a bootstrap within one draw

_RUN = 100  # draws in one task
_WORTH_PROCESSES = 4.0  # seconds of work


@record
class Experiment:
    make: Callable[[np.random.Generator], Sample]
    terms: Sequence[str]
    methods: Sequence[Method]
    modelling: Modelling
    inference: Inference
    reps: int

    def with_blocks_counted(self) -> "Experiment":
        """Every draw has the same periods, so the block jackknife's label can show its blocks."""
        if not any(isinstance(method, BlockJackknife) for method in self.methods):
            return self
        sample = self.make(random_for(self.inference.seed, 0))
        context = Context.fitting(sample, self.modelling, self.inference)
        methods = [
            it.on_calendar(context).prepared(context) if isinstance(it, BlockJackknife) else it
            for it in self.methods
        ]
        return replace(self, methods=list({it.label: it for it in methods}.values()))

    def trial(self, draw: int) -> tuple[Floats, list[str]]:
        """Methods × terms × the four statistics, NaN where there is none; and what went wrong."""
        random = random_for(self.inference.seed, draw)
        sample = self.make(random)
        seed = int(random.integers(2**62))
        # The draws are there to show how a method fails, so none of its numbers is held back.
        inference = replace(self.inference, reps=INNER_REPS, seed=seed, keep_degenerate=True)
        figures = np.full((len(self.methods), len(self.terms), 4), np.nan)
        context = Context.fitting(sample, self.modelling, inference)
        columns, _, left_out = run_methods(context, self.methods)
        found = [i for i, term in enumerate(self.terms) if term in context.fit.terms]
        positions = [context.fit.terms.index(self.terms[i]) for i in found]
        for row, method in zip(figures, self.methods, strict=True):
            if column := columns.get(method.label):
                values = column.estimate, column.std_error, column.statistic, column.p_value
                row[found] = np.array(values).T[positions]
        return figures, [note.text for note in left_out]

    def run(self, draws: range) -> tuple[Floats, Counter[str]]:
        figures = np.full((len(draws), len(self.methods), len(self.terms), 4), np.nan)
        troubles: Counter[str] = Counter()
        for row, draw in zip(figures, draws, strict=True):
            try:
                row[:], notes = self.trial(draw)
            except DataError as error:
                if draw == 0:  # most likely every draw fails so
                    raise
                notes = [str(error)]
            troubles.update(notes)
        return figures, troubles


def random_for(seed: int, draw: int) -> np.random.Generator:
    return np.random.default_rng([seed, draw])


def run_experiments(
    experiments: Sequence[Experiment], threads: int | None
) -> list[tuple[Floats, Counter[str]]]:
    """For each, draws × methods × terms × the four figures, and how often each trouble came up."""
    tasks = [
        (number, range(start, min(start + _RUN, experiment.reps)))
        for number, experiment in enumerate(experiments)
        for start in range(0, experiment.reps, _RUN)
    ]
    parts: list[list[Floats]] = [[] for _ in experiments]
    troubles: list[Counter[str]] = [Counter() for _ in experiments]
    with threadpool_limits(1, "blas"):
        results = track(_results(experiments, tasks, threads), "Drawing samples", len(tasks))
        for (figures, found), (number, _) in zip(results, tasks, strict=True):
            parts[number].append(figures)
            troubles[number] += found
    return [(np.concatenate(part), found) for part, found in zip(parts, troubles, strict=True)]


def _results(
    experiments: Sequence[Experiment], tasks: Sequence[tuple[int, range]], threads: int | None
) -> Iterator[tuple[Floats, Counter[str]]]:
    started = time.perf_counter()
    yield experiments[0].run(tasks[0][1])
    rest = [(experiments[number], draws) for number, draws in tasks[1:]]
    if threads == 1 or (time.perf_counter() - started) * len(rest) < _WORTH_PROCESSES:
        yield from (experiment.run(draws) for experiment, draws in rest)
        return
    # A draw is too small for threads, which would only wait for one another in Python.
    import joblib

    with joblib.parallel_config("loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(threads or -1, return_as="generator", max_nbytes=None)
        yield from parallel(joblib.delayed(experiment.run)(draws) for experiment, draws in rest)


@record
class Tally:
    """One method's rejection rate and standard errors for one term."""

    rejection_rate: float
    mc_error: float
    true_se: float
    mean_se: float
    untested: int  # draws without a test, which count as not rejecting

    @staticmethod
    def of(figures: Floats, level: float) -> "Tally":
        """From draws × the four statistics."""
        estimates, errors = (column[np.isfinite(column)] for column in figures.T[:2])
        p_values = figures[:, P_VALUE]
        rate = float(np.mean(p_values < 1 - level)) if len(estimates) else math.nan
        return Tally(
            rejection_rate=rate,
            mc_error=math.sqrt(rate * (1 - rate) / len(figures)),
            true_se=float(estimates.std(ddof=1)) if len(estimates) > 1 else math.nan,
            mean_se=float(errors.mean()) if len(errors) else math.nan,
            untested=int(np.isnan(p_values).sum()),
        )

    def values(self) -> list[float]:
        return [self.rejection_rate, self.mc_error, self.true_se, self.mean_se]
