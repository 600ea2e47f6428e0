"""Writes one simulated benchmark panel: python panels.py FOLDER NAME"""

import sys
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet

PERIODS, FILLED, FIRMS_AT_ONCE = 500, 0.8, 2_500
SIZES = {"100m": (250_000, 5), "k50": (5_000, 50), "k500": (500, 500), "binary": (5_000, 5)}


def parts(firms, regressors, periods=PERIODS, at_once=FIRMS_AT_ONCE):
    random = np.random.default_rng(0)
    common = random.normal(size=(regressors + 1, periods))
    for first in range(0, firms, at_once):
        count = min(at_once, firms - first)
        firm, year = np.nonzero(random.random((count, periods)) < FILLED)
        *x, error = (
            random.normal(size=count)[firm] + shock[year] + random.normal(size=len(firm))
            for shock in common
        )
        columns = {f"x{i}": values for i, values in enumerate(x, start=1)}
        yield pl.DataFrame(
            {"firm": firm + first, "year": year, **columns, "y": 0.3 * sum(x) + error}
        )


def like_compustat(firms=50_000, regressors=10):
    """Firms start from 1965 to 2014, live 3 to 39 years, and keep one industry and one state."""
    random = np.random.default_rng(0)
    start = random.integers(1965, 2015, firms)
    life = np.minimum(random.integers(3, 40, firms), 2025 - start)
    firm = np.repeat(np.arange(firms), life)
    year = start[firm] + np.arange(len(firm)) - np.repeat(np.cumsum(life) - life, life)
    *x, error = (
        random.normal(size=firms)[firm] + random.normal(size=len(firm))
        for _ in range(regressors + 1)
    )
    y = 0.3 * sum(x) + random.normal(size=60)[year - 1965] + error
    return pl.DataFrame(
        {
            "firm": firm,
            "year": year,
            "ind": random.integers(60, size=firms)[firm],
            "state": random.integers(50, size=firms)[firm],
            **{f"x{i}": values for i, values in enumerate(x, start=1)},
            "y": y,
            "count": random.poisson(np.exp(0.3 * y + 0.5)),
        }
    )


def month_end(months):
    return pl.date(1960 + months // 12, months % 12 + 1, 1).dt.month_end()


def like_crsp(name, firms):
    """Monthly returns, annual statements, or the link between them. A few months are missing."""
    random = np.random.default_rng(0)
    start = random.integers(0, 700, firms)
    life = np.minimum(random.integers(24, 380, firms), 780 - start)
    if name == "link":
        ends = pl.DataFrame({"gvkey": np.arange(firms), "start": start, "end": start + life})
        is_open = pl.col("end") == 780
        return ends.select(
            "gvkey",
            permno=pl.col("gvkey") + 10_000,
            linkdt=month_end(pl.col("start")),
            linkenddt=pl.when(~is_open).then(month_end(pl.col("end"))),
        )
    firm = np.repeat(np.arange(firms), life)
    month = start[firm] + np.arange(len(firm)) - np.repeat(np.cumsum(life) - life, life)
    rows = pl.DataFrame({"firm": firm, "month": month})
    if name == "annual":
        rows = rows.filter(pl.col("month") % 12 == 11 - 3 * (pl.col("firm") % 4))
        book = random.lognormal(4, 1.5, len(rows)) - 5
        return rows.select(gvkey="firm", datadate=month_end(pl.col("month")), book=book)
    returns = pl.Series(np.expm1(random.normal(0, 0.12, len(firm))))
    return rows.select(
        permno=pl.col("firm") + 10_000,
        date=month_end(pl.col("month")),
        exchcd=1 + pl.col("firm") % 3,
        ret=returns.set(pl.Series(random.random(len(firm)) < 0.01), None),
        prc=random.lognormal(2.5, 1, len(firm)) * random.choice([-1, 1], len(firm), p=[0.1, 0.9]),
        shrout=random.integers(1_000, 100_000, firms)[firm],
    ).filter(random.random(len(firm)) > 0.005)


def days_and_events(name, firms=4_000, days=2_500):
    random = np.random.default_rng(0)
    dates = pl.Series(np.busday_offset("2010-01-04", np.arange(days)))
    if name == "events":
        firm, day = random.integers(firms, size=160_000), random.integers(days - 4, size=160_000)
        return pl.DataFrame({"permno": firm, "start": dates[day], "end": dates[day + 4]})
    firm, day = np.divmod(np.arange(firms * days), days)
    x1, error = random.normal(size=(2, len(firm)))
    return pl.DataFrame({"permno": firm, "date": dates[day], "x1": x1, "y": x1 + error})


def write(path):
    name, _, size = path.stem.partition("-")
    if name in ("returns", "annual", "link"):
        like_crsp(name, 2_800 if size else 28_000).write_parquet(path)
        return
    if name in ("daily", "events"):
        days_and_events(name).write_parquet(path)
        return
    if path.stem == "compustat":
        like_compustat().write_parquet(path)
        return
    if path.stem == "compustat-shuffled":
        like_compustat().sample(fraction=1, shuffle=True, seed=0).write_parquet(path)
        return
    if path.stem.startswith("wide"):  # shuffled, with as many regressors as the name says
        panel = like_compustat(5_000, int(path.stem.removeprefix("wide")))
        panel = panel.sample(fraction=1, shuffle=True, seed=0)
        panel.write_csv(path, float_precision=4) if path.suffix == ".csv" else panel.write_parquet(
            path
        )
        return
    if path.stem == "monthly":
        next(parts(25_000, 1, periods=150, at_once=25_000)).write_parquet(path)
        return
    if path.stem == "100m":  # too large to hold
        tables = (part.to_arrow() for part in parts(*SIZES["100m"]))
        first = next(tables)
        options = {"compression": "zstd", "use_dictionary": ["firm", "year"]}
        with pyarrow.parquet.ParquetWriter(path, first.schema, **options) as writer:
            writer.write_table(first, row_group_size=125_000)
            for table in tables:
                writer.write_table(table, row_group_size=125_000)
        return
    panel = pl.concat(parts(*SIZES.get(path.stem, (25_000, 5))), rechunk=True)
    match path.stem:
        case "shuffled":
            panel = panel.sample(fraction=1, shuffle=True, seed=0)
        case "by-date":
            panel = panel.sort("year", "firm")
        case "text":
            panel = panel.with_columns(firm="F" + pl.col("firm").cast(pl.String).str.zfill(7))
        case "binary":
            panel = panel.with_columns(y=1.0 * (pl.col("y") > 0))
    panel.write_csv(path, float_precision=6) if path.suffix == ".csv" else panel.write_parquet(path)


if __name__ == "__main__":
    write(Path(sys.argv[1], sys.argv[2]))
