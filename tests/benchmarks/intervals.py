"""How often the block jackknife rejects a true null, and how wide its intervals are.

python tests/benchmarks/intervals.py         # the default, against intervals of the right size
python tests/benchmarks/intervals.py auto    # the default, :auto and :3 where shocks persist
"""

import sys
from itertools import product

import numpy as np

from panelse.commands.simulate import methods_for
from panelse.methods.context import Context
from panelse.methods.running import run_methods
from panelse.options import Inference, Modelling
from panelse.simulation.designs import Scenario
from panelse.simulation.trials import random_for

DRAWS = 5_000
CELLS = [
    *((design, periods, 0) for design in ("thompson-a", "thompson-b") for periods in (25, 50)),
    ("thompson-c", 25, 0.5),
    *(("thompson-c", 50, rho) for rho in (0.5, 0.7, 0.9)),
]
PERSISTENT = [(50, 0.5), (50, 0.7), (25, 0.9), (50, 0.9), (100, 0.9)]
EFFECTS = [(), ("firm", "year")]


def draws(scenario, *names):
    """For x1, |b − β| in each draw, and each method's half-width, as draws × methods."""
    inference = Inference(se=names)
    methods, misses, reaches = methods_for(inference), [], []
    for draw in range(DRAWS):
        sample = scenario.sample(random_for(inference.seed, draw))
        context = Context.fitting(sample, Modelling(), inference)
        columns = run_methods(context, methods).results.values()
        misses.append([abs(context.fit.coefficients[0])])
        reaches.append([it.interval[1, 0] - it.estimate[0] for it in columns])
    return np.array(misses), np.array(reaches)


def widths():
    for design, periods, rho in CELLS:
        misses, reaches = draws(Scenario(design, 50, periods, rho), "block-jackknife")
        rate, width = np.mean(misses > reaches), reaches.mean() / np.quantile(misses, 0.95)
        print(f"| {design} | {periods} | {rho or ''} | {rate:.3f} | {width:.2f} |", flush=True)


def auto():
    names = ("block-jackknife", "block-jackknife:auto", "block-jackknife:3")
    for absorb, (periods, rho) in product(EFFECTS, PERSISTENT):
        misses, reaches = draws(Scenario("thompson-c", 50, periods, rho, absorb=absorb), *names)
        rates = " | ".join(f"{rate:.3f}" for rate in np.mean(misses > reaches, axis=0))
        default, *others = reaches.mean(axis=0)
        ratios = " | ".join(f"{it / default:.2f}" for it in others)
        effects = " + ".join(absorb) or "none"
        print(f"| {effects} | {rho} | {periods} | {rates} | {ratios} |", flush=True)


if __name__ == "__main__":
    auto() if sys.argv[1:] == ["auto"] else widths()
