"""Inputs whose cost could jump, each beside a plain one of its size. All data are simulated."""

import json
import sys
from pathlib import Path
from typing import NamedTuple


class Jump(NamedTuple):
    words: list  # of the command
    plain: list  # of the command to compare it with
    most: float  # times as long as that
    is_refused: bool = False


def write(folder):
    """In a process of its own, since a child's peak memory starts from its parent's."""
    import numpy as np
    import polars as pl

    random = np.random.default_rng(0)
    (parts := folder / "parts").mkdir(exist_ok=True)
    rows = pl.DataFrame({"id": range(100_000), "t": np.arange(100_000) % 5_000})
    rows = rows.with_columns(x=random.normal(size=rows.height).round(3), notes=pl.lit("a"))
    rows.write_csv(folder / "whole.csv")
    for number, part in enumerate(rows.iter_slices(100)):
        part.write_csv(parts / f"{number:04}.csv")

    notes = pl.when(pl.col("id") % 50 == 0).then(pl.lit("revised after the census"))
    rows.with_columns(notes=notes).write_csv(noted := folder / "noted.csv")
    with noted.open("a") as file:
        file.writelines(f"{it}. Counts for some districts were revised.,,,\n" for it in range(80))

    firms = rows.head(12_000).select("id", "x", title=pl.format("The firm number {} Inc", "id"))
    firms.write_csv(folder / "firms.csv")
    (folder / "firms.json").write_text(json.dumps(dict(enumerate(firms.to_dicts()))))

    ends = rows.select(a="id", b=pl.col("id") + (pl.col("id") * 7_919) % 100_000)
    ends.write_parquet(folder / "spells.parquet")


def jumps(folder):
    parts, whole, noted, spells = (
        folder / name for name in ("parts", "whole.csv", "noted.csv", "spells.parquet")
    )

    def counted(file, *steps):
        return ["prepare", file, *steps, "collapse(n = count(), x = sum(x))"]

    overlaps = f"join('{spells}', a <= b, b >= a, prefix='c_', matches='many')"
    return {
        "1,000 files": Jump(counted(parts / "*.csv"), counted(whole), 5),
        "an object of objects": Jump(
            counted(folder / "firms.json"), counted(folder / "firms.csv"), 3
        ),
        "notes and a footer": Jump(counted(noted), counted(whole), 2),
        "a join without its key": Jump(["prepare", spells, overlaps], counted(whole), 20, True),
        "a nearly empty wide()": Jump(
            ["prepare", whole, "wide(x, from=t, by=id)"], counted(whole), 2, True
        ),
    }


if __name__ == "__main__":
    write(Path(sys.argv[1]))
