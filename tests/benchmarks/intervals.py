"""What the block jackknife's size costs: its intervals against ones of exactly the right size.

python tests/benchmarks/intervals.py
"""

import numpy as np

from panelse.commands.simulate import methods_for
from panelse.methods.context import Context
from panelse.methods.running import run_methods
from panelse.options import Inference, Modelling
from panelse.simulation.designs import Scenario
from panelse.simulation.trials import random_for

DRAWS = 5_000
INFERENCE = Inference(se=("block-jackknife",))
CELLS = [
    *((design, periods, 0) for design in ("thompson-a", "thompson-b") for periods in (25, 50)),
    ("thompson-c", 25, 0.5),
    *(("thompson-c", 50, rho) for rho in (0.5, 0.7, 0.9)),
]


def measure(scenario):
    """For x1, the share rejected and the mean half-width ÷ the 95th percentile of |b − β|."""
    methods, misses, reaches = methods_for(INFERENCE), [], []
    for draw in range(DRAWS):
        sample = scenario.sample(random_for(INFERENCE.seed, draw))
        (column,) = run_methods(
            Context.fitting(sample, Modelling(), INFERENCE), methods
        ).results.values()
        misses.append(abs(column.estimate[0]))
        reaches.append(column.interval[1, 0] - column.estimate[0])
    return np.mean(np.greater(misses, reaches)), np.mean(reaches) / np.quantile(misses, 0.95)


if __name__ == "__main__":
    for design, periods, rho in CELLS:
        rate, width = measure(Scenario(design, firms=50, periods=periods, rho=rho))
        print(f"| {design} | {periods} | {rho or ''} | {rate:.3f} | {width:.2f} |", flush=True)
