"""Builds Thompson's (2011) industry panel from a Compustat extract (his Appendix B and section 6).

python docs/industry_panel.py compustat.csv industries.parquet
"""

import sys

import polars as pl

ITEMS = ["ib", "at", "lt", "pstkrv", "pstkl", "upstk", "csho", "prcc_f", "dvc"]


def winsorized(ratio: pl.Expr) -> pl.Expr:
    low, high = (ratio.quantile(share, "linear").over("year") for share in (0.01, 0.99))
    return ratio.clip(low, high)


def weighted_mean(value: str, weight: str) -> pl.Expr:
    return (pl.col(value) * pl.col(weight)).sum() / pl.col(weight).sum()


def industry_panel(path: str) -> pl.DataFrame:
    extract = pl.read_csv(path, infer_schema=False).rename(str.lower)
    if extract.select("gvkey", "fyear").drop_nulls().is_duplicated().any():
        sys.exit("A firm has two rows in one year. Download the industrial format (INDL) only.")
    firms = (
        extract.select("sic", pl.col(ITEMS).cast(pl.Float64), year=pl.col("fyear").cast(pl.Int32))
        .with_columns(
            book=pl.col("at") - pl.col("lt") - pl.coalesce("pstkrv", "pstkl", "upstk", 0.0),
            cap=pl.col("csho") * pl.col("prcc_f"),
        )
        .drop_nulls(["sic", "year", "ib", "dvc", "book", "cap"])
        .filter(pl.col("book") >= 5, pl.col("at") >= 10)  # in millions of dollars
        .with_columns(
            roa=winsorized(pl.col("ib") / pl.col("at")),
            pb=winsorized(pl.col("cap") / pl.col("book")),
            db=winsorized(pl.col("dvc") / pl.col("book")),
        )
        .with_columns(market_roa=weighted_mean("roa", "at").over("year"))
    )
    return (
        firms.filter(pl.len().over("sic", "year") > 1)
        .group_by("sic", "year")
        .agg(
            roa=weighted_mean("roa", "at"),
            lnhhi=(100 * pl.col("cap") / pl.col("cap").sum()).pow(2).sum().log(),
            pb=weighted_mean("pb", "book"),
            db=weighted_mean("db", "book"),
            market_roa=pl.col("market_roa").first(),
        )
        .sort("sic", "year")
    )


if __name__ == "__main__":
    industry_panel(sys.argv[1]).write_parquet(sys.argv[2])
