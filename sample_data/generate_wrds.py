"""Writes the simulated files behind docs/recipes.md and thompson.toml: python generate_wrds.py

They have the columns and quirks of Compustat and CRSP, and none of their data. Profitability rises
with an industry's concentration, returns are unpredictable, and a surprise of 1 moves a stock
by 2%.
"""

import gzip
from pathlib import Path

import numpy as np
import polars as pl

FIRMS, LISTED, FIRST_YEAR, YEARS = 420, 150, 1978, 30


def blanked(frame, random, **shares):
    known = {name: pl.Series(random.random(len(frame)) > share) for name, share in shares.items()}
    return frame.with_columns(pl.when(mask).then(name) for name, mask in known.items())


def compustat():
    random = np.random.default_rng(4)
    firm, year = (codes.ravel() for codes in np.indices((FIRMS, YEARS)))
    industry = (70 * random.random(FIRMS) ** 1.5).astype(int)
    rivals, size = np.bincount(industry)[industry], len(firm)
    assets = np.exp(random.normal(4.8, 1.5, FIRMS)[firm] + random.normal(0.02 * year, 0.2))
    book = assets * random.uniform(0.2, 0.6, size)
    cycle = np.convolve(random.normal(0, 0.008, YEARS + 2), [1, 0.7, 0.4], "valid")[year]
    lasting = random.normal(0, 0.015, 70)[industry] - 0.01 * np.log(rivals)
    profits = random.normal(0.06 + lasting[firm] + cycle, 0.04)
    shares, preferred = assets / random.uniform(10, 40, FIRMS)[firm], 0.05 * book
    amounts = {"at": assets, "lt": assets - book, "ib": profits * assets, "csho": shares}
    amounts["prcc_f"] = book / shares * random.lognormal(0.3 + 4 * lasting[firm], 0.4)
    amounts["dvc"] = book * random.normal(0.02 + 0.3 * lasting[firm], 0.02).clip(0)
    amounts |= {"pstkrv": 1.1 * preferred, "pstkl": preferred, "upstk": 0.9 * preferred}
    frame = pl.DataFrame(
        {
            "gvkey": [f"{1004 + 29 * it:06}" for it in firm],
            "datadate": random.choice([12, 12, 12, 6, 9], FIRMS)[firm],
            "fyear": FIRST_YEAR + year,
            "indfmt": "INDL",
            "sic": [f"{100 + 110 * it:04}" for it in industry[firm]],
            **{name: values.round(3) for name, values in amounts.items()},
        }
    ).with_columns(datadate=pl.date("fyear", "datadate", 1).dt.month_end())
    frame = blanked(frame, random, pstkrv=0.7, pstkl=0.7, upstk=0.7, dvc=0.02, prcc_f=0.02)
    first = np.where(np.arange(FIRMS) < LISTED, 20, random.integers(-8, 20, FIRMS))[firm]
    frame = frame.filter((year >= first) & (year < first + random.integers(8, 30, FIRMS)[firm]))
    again = frame.filter(pl.col("sic").str.starts_with("6")).with_columns(indfmt=pl.lit("FS"))
    return pl.concat([frame, again]).sort("gvkey", "fyear", "indfmt")


def ccm():
    """Every tenth firm changes its permno, and every seventh has a second class of shares."""
    rows = []
    for firm in range(LISTED):
        gvkey, permno = 1004 + 29 * firm, 10_001 + firm
        if firm % 10 == 0:
            rows.append((gvkey, "LU", "P", permno + 5_000, 19980101, "20001231"))
        rows.append((gvkey, "LC", "P", permno, 19980101 if firm % 10 else 20010101, "E"))
        if firm % 7 == 0:
            rows.append((gvkey, "LC", "J", permno + 9_000, 19980101, "E"))
    names = ["gvkey", "linktype", "linkprim", "lpermno", "linkdt", "linkenddt"]
    return pl.DataFrame(rows, names, orient="row")


def msf(months=96):
    random = np.random.default_rng(5)
    shape = LISTED, months
    returns = random.normal(0.008, 0.04, months) + random.normal(0, 0.08, shape)
    prices = random.uniform(5, 60, (LISTED, 1)) * np.cumprod(1 + returns, axis=1)
    firm, month = (codes.ravel() for codes in np.indices(shape))
    frame = pl.DataFrame(
        {
            "permno": 10_001 + firm,
            "date": (np.datetime64("2000-02") + month).astype("M8[D]") - 1,
            "exchcd": 1 + firm % 3,
            "ret": np.where(random.random(len(firm)) < 0.005, "C", returns.ravel().round(4)),
            "prc": prices.ravel().round(2) * random.choice([1, -1], len(firm), p=[0.9, 0.1]),
            "shrout": random.integers(1_000, 20_000, LISTED)[firm],
        }
    )
    return frame.filter(
        (month >= random.integers(24, size=LISTED)[firm]) & (random.random(len(firm)) > 0.005)
    )


def _days(firms=20, days=260):
    random = np.random.default_rng(6)
    dates = np.busday_offset("2006-01-02", np.arange(days))
    market = random.normal(0, 0.008, days)
    returns = market + random.normal(0, 0.015, (firms, days))
    firm = np.repeat(np.arange(firms), 4)
    announced = dates[np.tile([20, 85, 150, 215], firms)] + random.integers(28, size=len(firm))
    surprise = random.normal(size=len(firm)).round(2)
    returns[firm, np.searchsorted(dates, announced)] += 0.02 * surprise
    daily = {"permno": np.repeat(10_001 + np.arange(firms), days), "date": np.tile(dates, firms)}
    daily |= {"ret": returns.ravel().round(4), "vwretd": np.tile(market, firms).round(4)}
    events = {"permno": 10_001 + firm, "rdq": announced, "surprise": surprise}
    return pl.DataFrame(daily), pl.DataFrame(events)


FILES = {
    "compustat.csv.gz": compustat,
    "ccm.csv": ccm,
    "msf.csv.gz": msf,
    "dsf.csv.gz": lambda: _days()[0],
    "announcements.csv": lambda: _days()[1],
}

if __name__ == "__main__":
    for name, make in FILES.items():
        content = make().write_csv().encode()
        packed = gzip.compress(content, mtime=0) if name.endswith(".gz") else content
        Path(__file__).with_name(name).write_bytes(packed)
