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


def write(path):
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
