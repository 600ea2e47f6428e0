"""How often each method rejects a true null where the clusters are degenerate.

python tests/benchmarks/degenerate.py [PANELS]

A panel has 20 states of 3 firms, over 12 years. Its errors are an AR(1) of 0.5 within each firm.
"""

import sys

import numpy as np
import polars as pl
from joblib import Parallel, delayed

import panelse
from panelse.simulation.designs import ar1

STATES, FIRMS, YEARS = 20, 60, 12
EVENT, ATT = ("y ~ C(rel, ref=-1) + z | firm + year", "C(rel, ref=-1)[2]"), "ATT"
BY_TIME = "cluster:year cluster:firm+year hh:2 jackknife:year jackknife:firm+year block-jackknife"
BY_TIME += " wild:year wild:firm+year cluster:firm cluster-max:firm+year dka:2"
BY_STATE = "cluster:state cluster-max:state+year jackknife:state wild:state wild:state+year"
# Each has the years from which the first states are treated, the formula, the term and the methods.
DESIGNS = {
    "one event date": ([6] * 10, *EVENT, BY_TIME),
    "one treated state, event dummies": ([6], *EVENT, BY_STATE),
    "one treated state, one dummy": ([6], "y ~ law + z | firm + year", "law", BY_STATE),
    "sunab": ([4, 6, 8] * 4, "y ~ sunab(start, year) + z | firm + year", ATT, BY_TIME),
    "sunab, one state in each cohort": (
        range(2, 12),
        "y ~ sunab(start, year) + z | firm + year",
        ATT,
        BY_STATE,
    ),
    "sunab, two states in two cohorts": (
        [4, 8],
        "y ~ sunab(start, year) + z | firm + year",
        ATT,
        "cluster:state wild:state",
    ),
    "one huge outlier": ([], "y ~ x", "x", "cluster:firm jackknife:firm wild:firm"),
}


def trial(draw, starts, formula, term, methods):
    random = np.random.default_rng(draw)
    year, firm = np.divmod(np.arange(YEARS * FIRMS), FIRMS)
    x = np.append(2.2 * np.sqrt(len(firm)), random.normal(size=len(firm) - 1))
    y = ar1(random.normal(size=(YEARS, FIRMS)), 0.5, stationary=True).ravel()
    data = pl.DataFrame({"firm": firm, "year": year, "state": firm % STATES, "x": x, "y": y})
    start = pl.col("state").replace_strict(dict(enumerate(starts)) or {-1: 0}, default=None)
    rel = (pl.col("year") - start).fill_null(-1)
    data = data.with_columns(start=start, rel=rel, law=rel >= 0, z=random.normal(size=len(y)))
    options = {"entity": "firm", "time": "year", "reps": 399, "seed": draw, "keep": term}
    found = panelse.fit(data, formula, se=methods.split(), keep_degenerate=True, **options)
    return found.tidy()["p_value"].to_numpy()


def main(panels):
    for name, design in DESIGNS.items():
        p_values = np.array(Parallel(-1)(delayed(trial)(it, *design) for it in range(panels)))
        for method, own in zip(design[-1].split(), p_values.T, strict=True):
            rate = "no test" if np.isnan(own).all() else f"{np.mean(own < 0.05):.3f}"
            print(f"| {name} | {method} | {rate} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000)
