"""The size and power of wild-serial beside the block jackknife, in Thompson's designs.

python tests/benchmarks/serial.py [PANELS]

Power is the share of false nulls rejected, where the null lies 2.8 true standard deviations from
the truth: a test that knew that deviation would reject 80% of them.
"""

import sys
from itertools import product

import numpy as np
from joblib import Parallel, delayed

from panelse.commands.simulate import methods_for
from panelse.methods.context import Context
from panelse.methods.running import run_methods
from panelse.models.derived import Derived
from panelse.options import Inference, Modelling
from panelse.simulation.designs import Scenario
from panelse.simulation.trials import INNER_REPS, random_for

METHODS = ("cluster:firm+year", "block-jackknife", "block-jackknife:auto", "wild-serial")
CELLS = [
    ("thompson-a", 50, 0),
    ("thompson-b", 50, 0),
    *(("thompson-c", 50, rho) for rho in (0.5, 0.7, 0.9)),
    ("thompson-c", 25, 0.9),
]
EFFECTS = [(), ("firm", "year")]
DISTANCE = 2.8


def trial(scenario, draw):
    """The first slope that is not absorbed, and each method's limits. A missing one is infinite."""
    inference = Inference(se=METHODS, reps=INNER_REPS, seed=draw, keep_degenerate=True)
    context = Context.fitting(scenario.sample(random_for(2011, draw)), Modelling(), inference)
    first = {context.fit.terms[0]: np.eye(len(context.fit.terms))[0]}
    context = context.reporting(Derived.linear(context.fit, first))
    columns = run_methods(context, methods_for(inference)).results.values()
    limits = np.array([column.interval[:, 0] for column in columns])
    return context.fit.coefficients[0], np.where(np.isnan(limits), [-np.inf, np.inf], limits)


def main(panels):
    print(f"| fixed effects | design | periods | ρ | size, power, width of: {', '.join(METHODS)} |")
    for absorb, (design, periods, rho) in product(EFFECTS, CELLS):
        scenario = Scenario(design, 50, periods, rho, absorb=absorb)
        found = Parallel(-1, batch_size=25)(delayed(trial)(scenario, it) for it in range(panels))
        estimates, limits = map(np.array, zip(*found, strict=True))
        low, high = limits[..., 0], limits[..., 1]
        far = DISTANCE * estimates.std()
        size, *power = (np.mean((low > it) | (high < it), axis=0) for it in (0, far, -far))
        width = np.median(high - low, axis=0) / (2 * np.quantile(np.abs(estimates), 0.95))
        each = zip(size, np.mean(power, axis=0), width, strict=True)
        figures = " | ".join(f"{a:.3f} | {b:.2f} | {c:.2f}" for a, b, c in each)
        effects = " + ".join(absorb) or "none"
        print(f"| {effects} | {design} | {periods} | {rho or ''} | {figures} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2_000)
