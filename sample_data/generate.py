"""Writes the simulated sample: an industry panel in the image of Thompson's (2011) application.

    python sample_data/generate.py

Every regressor and the error have a part that stays with the firm and a part common to all firms
that fades over the years, in proportions that make the columns of Table 2 differ as his do.
"""

from pathlib import Path

import numpy as np
import polars as pl

FIRMS, YEARS, FIRST_YEAR, SEED = 434, 44, 1964, 2011


def simulate(seed: int = SEED) -> pl.DataFrame:
    random = np.random.default_rng(seed)

    def ar1(rho: float, series: int) -> np.ndarray:
        values = random.standard_normal((series, YEARS))
        for year in range(1, YEARS):
            values[:, year] = rho * values[:, year - 1] + np.sqrt(1 - rho**2) * values[:, year]
        return values

    def mixture(fixed: float, fading: float, common: float) -> np.ndarray:
        """Variance 1, in these shares; the rest is noise."""
        loading = random.normal(1, 0.5, (FIRMS, 1)) / np.sqrt(1.25)
        return (
            np.sqrt(fixed) * random.standard_normal((FIRMS, 1))
            + np.sqrt(fading) * ar1(0.8, FIRMS)
            + np.sqrt(common) * loading * ar1(0.8, 1)
            + np.sqrt(1 - fixed - fading - common) * random.standard_normal((FIRMS, YEARS))
        )

    lnhhi = 8.0 + 0.65 * mixture(0.55, 0.4, 0.0)
    pb = np.exp(0.5 + 0.45 * mixture(0.1, 0.3, 0.4))
    db = np.exp(-3.7 + 0.55 * mixture(0.25, 0.35, 0.15))
    market_roa = np.broadcast_to(0.04 + 0.011 * ar1(0.75, 1), (FIRMS, YEARS))
    error = 0.037 * mixture(0.14, 0.3, 0.05)
    roa = -0.0521 + 0.0049 * lnhhi + 0.0072 * pb + 0.3171 * db + 1.0631 * market_roa + error

    # Some firms enter late or leave early, and any may miss a year.
    year = np.arange(YEARS)
    enters = random.integers(0, 20, (FIRMS, 1)) * (random.random((FIRMS, 1)) < 0.5)
    leaves = YEARS - random.integers(0, 16, (FIRMS, 1)) * (random.random((FIRMS, 1)) < 0.45)
    seen = (year >= enters) & (year < leaves) & (random.random((FIRMS, YEARS)) > 0.03)
    firms, years = np.nonzero(seen)
    variables = {"roa": roa, "lnhhi": lnhhi, "pb": pb, "db": db, "market_roa": market_roa}
    return pl.DataFrame(
        {"firm": firms + 1, "year": years + FIRST_YEAR}
        | {name: values[seen].round(5) for name, values in variables.items()}
    )


if __name__ == "__main__":
    panel = simulate()
    panel.write_parquet(Path(__file__).with_name("profitability.parquet"))
    panel.write_csv(Path(__file__).with_name("profitability.csv"))
