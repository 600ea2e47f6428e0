"""Writes the simulated files behind docs/tutorial.md: python generate_download.py

They have the columns and quirks of Compustat's files, and none of its data. Leverage is
0.25 × last year's tangibility − 0.4 × profitability + 0.02 × log assets, with firm and year shocks.
The first slope is 0.1 greater in large firms.
"""

import gzip
from pathlib import Path

import numpy as np
import polars as pl


def download(firms=300, years=30, seed=3):
    random = np.random.default_rng(seed)
    shape = firms, years

    def fading(rho, count=firms):
        series = random.normal(size=(count, years))
        for year in range(1, years):
            series[:, year] = rho * series[:, year - 1] + np.sqrt(1 - rho**2) * series[:, year]
        return series

    def by_firm(mean, spread):
        return random.normal(mean, spread, (firms, 1))

    size = by_firm(6, 1.5) + 0.3 * fading(0.9)
    tangibility = (by_firm(0.35, 0.12) + 0.08 * fading(0.8)).clip(0.02, 0.95)
    exposure = by_firm(1, 0.5)
    profits = by_firm(0.04, 0.03) + 0.04 * fading(0.5) + 0.03 * exposure * fading(0, count=1)
    explained = (0.25 + 0.1 * (size > 6)) * tangibility - 0.4 * profits + 0.02 * size
    shocks = by_firm(0.08, 0.06) + 0.06 * fading(0.7) + 0.03 * exposure * fading(0, count=1)
    leverage = (np.roll(explained, 1, axis=1) + shocks).clip(0)

    firm, year = (codes.ravel() for codes in np.indices(shape))
    month = random.choice([12, 12, 12, 6, 9], firms)[firm]
    assets = np.exp(size)
    amounts = {"at": assets, "ppent": tangibility * assets, "ib": profits * assets}
    amounts |= {"dltt": 0.8 * leverage * assets, "dlc": 0.2 * leverage * assets}
    frame = pl.DataFrame(
        {
            "gvkey": [f"{1004 + 37 * it:06}" for it in firm],
            "datadate": (1994 + year) * 10_000 + month * 100 + np.where(month == 12, 31, 30),
            "fyear": 1994 + year,
            "indfmt": "INDL",
            "sich": random.choice([1311, 2834, 3674, 4911, 5411, 6020, 7372], firms)[firm],
            **{name: values.ravel().round(3) for name, values in amounts.items()},
        }
    )
    gaps = {name: pl.Series(random.random(len(firm)) > 0.03) for name in ("ppent", "dlc")}
    frame = frame.with_columns(pl.when(known).then(name) for name, known in gaps.items())
    first = random.integers(1, 15, firms)[firm]
    frame = frame.filter((year >= first) & (year < first + random.integers(6, 30, firms)[firm]))
    # Banks come a second time, in the format for financial services.
    again = frame.filter(sich=6020).with_columns(indfmt=pl.lit("FS"), ppent=None)
    return pl.concat([frame, again], how="vertical_relaxed").sort("gvkey", "fyear", "indfmt")


def company(firms=300, seed=4):
    """Where each firm is incorporated. A spreadsheet has taken the zeros off its ids."""
    random = np.random.default_rng(seed)
    countries = random.choice(["USA", "CAN"], firms, p=[0.92, 0.08])
    frame = pl.DataFrame({"gvkey": 1004 + 37 * np.arange(firms), "fic": countries})
    return frame.filter(random.random(firms) > 0.02)


if __name__ == "__main__":
    content = gzip.compress(download().write_csv().encode(), mtime=0)
    Path(__file__).with_name("funda.csv.gz").write_bytes(content)
    company().write_csv(Path(__file__).with_name("company.csv"))
