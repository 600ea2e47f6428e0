"""Writes the simulated files behind docs/examples.md: python generate_examples.py"""

from pathlib import Path

import numpy as np
import polars as pl


def statements(firms=400, years=12, seed=1):
    """Accruals are noisier in levered firms, and a reform adds 0.02 to the investment rate."""
    random = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(firms * years), years)
    size = len(firm)
    industry = random.integers(10, size=firms)[firm]
    assets = np.exp(random.normal(6, 1.5, firms)[firm] + 0.05 * year + random.normal(0, 0.1, size))
    growth = random.normal(0.06, 0.15, size)
    plant = random.uniform(0.2, 0.8, firms)[firm] + random.normal(0, 0.03, size)
    leverage = (random.uniform(0, 0.6, firms)[firm] + random.normal(0, 0.05, size)).clip(0)
    discretion = random.normal(0, 0.03 + 0.05 * leverage)
    accruals = (0.05 + 0.01 * industry) * growth - 0.08 * plant + discretion
    treated = (random.random(firms) < 0.4)[firm]
    investment = random.normal(0.08, 0.02, firms)[firm] + random.normal(0, 0.01, years)[year]
    investment += 0.02 * treated * (year >= 6) + random.normal(0, 0.02, size)
    amounts = {"at": assets, "acc": accruals * assets, "d_rev": growth * assets}
    amounts |= {"ppe": plant * assets, "debt": leverage * assets, "capx": investment * assets}
    frame = pl.DataFrame({"gvkey": 1001 + firm, "fyear": 2008 + year, "sic2": 20 + 2 * industry})
    frame = frame.with_columns(
        **{name: values.round(2) for name, values in amounts.items()},
        reform=pl.when(pl.Series(treated)).then(2014),
    )
    return frame.filter(random.random(size) < 0.9)


def returns(firms=100, months=180, seed=2):
    """The CAPM holds, with a premium of 0.6% a month."""
    random = np.random.default_rng(seed)
    firm, month = np.divmod(np.arange(firms * months), months)
    market = random.normal(0.006, 0.04, months)[month]
    ret = random.uniform(0.3, 1.9, firms)[firm] * market + random.normal(0, 0.07, len(firm))
    frame = pl.DataFrame(
        {
            "permno": 10_001 + firm,
            "month": 100 * (2005 + month // 12) + month % 12 + 1,
            "ret": ret.round(4),
            "mkt": market.round(4),
        }
    )
    return frame.filter(month >= random.integers(60, size=firms)[firm])


if __name__ == "__main__":
    for make in (statements, returns):
        make().write_parquet(Path(__file__).with_name(f"{make.__name__}.parquet"))
