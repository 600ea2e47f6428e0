"""Simulated panels, and ways to read results."""

import csv
import io
import re
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from panelse.common.scratch import Scratch
from panelse.files.source import open_table
from panelse.options import Reading

ROOT = Path(__file__).parents[1]
SAMPLE = ROOT / "sample_data" / "profitability.parquet"
COMMAND = [sys.executable, "-m", "panelse"]
PANEL = {"entity": "firm", "time": "year"}


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def records(self):
        return list(csv.DictReader(io.StringIO(self.out)))


def make_panel(seed=0, firms=24, years=12, fill=0.8, repeats=0.0, gap=None, order="shuffled"):
    """Unbalanced, with firm and year shocks; `gap` is a year that nobody has."""
    random = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(firms * years), years)
    copies = (random.random(len(firm)) < fill) * (1 + random.poisson(repeats, len(firm)))
    firm, year = (np.repeat(v, copies * (year != gap)) for v in (firm, year))

    def variable():
        shocks = random.normal(size=firms)[firm] + random.normal(size=years)[year]
        return 0.6 * shocks + random.normal(size=len(firm))

    x, z, z1, z2, error = (variable() for _ in range(5))
    latent = 0.5 * x - 0.3 * z + error
    frame = pl.DataFrame(
        {
            "firm": firm + 100,
            "year": year + 1990,
            "ind": firm % 5,
            "region": random.integers(4, size=len(firm)),
            "x": x,
            "z": z,
            "z1": z1,
            "z2": z2,
            "endog": z1 + 0.5 * z2 + 0.5 * error + random.normal(size=len(firm)),
            "w": random.uniform(0.2, 3, len(firm)),
            "y": 1 + latent,
            "flag": 1.0 * (latent > 0),
            "count": random.poisson(np.exp(0.4 * latent + 0.7)),
            "rating": np.digitize(latent, [-1, 0, 1.2]),
            "market": random.normal(size=years)[year],
        }
    )
    if order == "shuffled":
        return frame[random.permutation(frame.height)]
    return frame.sort(order, maintain_order=True)


def read_column(path, name, **options):
    """As the file's reader gives it."""
    with Scratch() as scratch, open_table(path, Reading(**options), scratch) as table:
        position = table.position(name)
        return table.scan([position], ()).frame.collect()[:, -1]


def matrix(frame, *columns, constant=True):
    values = [frame[name].to_numpy().astype(float) for name in columns]
    return np.column_stack(values + [np.ones(len(frame))] * constant)


def dummies(frame, column):
    values = frame[column].to_numpy()
    return 1.0 * (values[:, None] == np.unique(values))


def figures(result, method=None, field="std_error"):
    tidy = result.tidy()
    return (tidy.filter(method=method) if method else tidy)[field].to_numpy()


def close(found, expected, rtol=1e-8):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-14)


def same_results(one, other, rtol=1e-8):
    for field in ("estimate", "std_error", "statistic", "n_obs"):
        close(figures(one, field=field), figures(other, field=field), rtol)
    assert np.isfinite(figures(one, field="statistic")).any()


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def run_shown(lines, cli):
    """Runs a block of shell commands, and gives what the last one printed."""
    ran = None
    for line in lines.replace("\\\n", "").splitlines():
        program, *words = shlex.split(line.rpartition("&& ")[2])
        if program.endswith("panelse"):
            assert ran is None or ran.code == 0, ran.err
            few = ["--reps", "3"] if words[0] in ("simulate", "replicate", "placebo") else []
            ran = cli(*words, *few)
    return ran
