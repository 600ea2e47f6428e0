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


def adoption(firms=300, years=14, seed=3):
    """States pass a law in 2008, 2011 or 2014, or never. Larger firms are in those that do.

    The effect starts at 0.01 and grows by 0.004 a year, and is half as large for the later two.
    """
    random = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(firms * years), years)
    state = random.integers(40, size=firms)[firm]
    law = np.array([2008, 2011, 2014, np.nan, np.nan])[state % 5]
    since = 2004 + year - law
    size = random.normal(5.5 + 0.5 * np.isfinite(law[::years]), 1.2)[firm] + 0.04 * year
    size += random.normal(0, 0.1, len(firm))
    age = random.integers(2, 40, size=firms)[firm] + year
    effect = np.where(since >= 0, (0.01 + 0.004 * since) * np.where(law == 2008, 1, 0.5), 0)
    cash = random.normal(0.15, 0.04, firms)[firm] + random.normal(0, 0.01, years)[year]
    cash += effect - 0.01 * (size - 6) + random.normal(0, 0.02, len(firm))
    columns = {"firm": 1 + firm, "year": 2004 + year, "state": 1 + state, "law": law}
    columns |= {"cash": cash.round(4), "size": size.round(3), "age": age}
    frame = pl.DataFrame(columns, nan_to_null=True).cast({"law": pl.Int64})
    return frame.filter(random.random(len(firm)) < 0.92)


if __name__ == "__main__":
    for make in (statements, returns, adoption):
        make().write_parquet(Path(__file__).with_name(f"{make.__name__}.parquet"))
