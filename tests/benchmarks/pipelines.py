"""The two jobs of data steps, for panelse and for its peers: python pipelines.py JOB FOLDER

A peer prints the standard error of the regression at the end, as `run.py` reads it from panelse.
"""

import sys
from pathlib import Path

TIE = 1e-13  # a breakpoint can be a firm's own value, which the peers' rounding may move
PORTFOLIOS = """
[dataset.annual]
file = "annual{size}.parquet"
steps = [
  "join('link{size}.parquet', gvkey, between(datadate, linkdt, linkenddt), how='inner')",
  "let(available = add_months(datadate, 6), expires = add_months(datadate, 18))",
]

[dataset.portfolios]
file = "returns{size}.parquet"
entity = "permno"
time = "date"
steps = [
  "let(momentum = exp(sum(log1p(ret), window=-12:-2)) - 1, size = lag(abs(prc) * shrout))",
  "join(annual, permno, closest(date >= available), date < expires, columns=book)",
  "keep(size > 0 & book > 0 & !missing(momentum))",
  "let(decile = bin(momentum, 10, by=date, among=exchcd == 1))",
  "collapse(y = mean(ret, weight=size), x1 = mean(book / size, weight=size), by=date^decile)",
]

[[table]]
data = "portfolios"
formula = "y ~ x1 + decile"
se = "ols"
"""
EVENTS = """
[dataset.windows]
file = "events.parquet"
steps = ["join('daily.parquet', permno, start <= date, end >= date, matches='many')"]

[[table]]
data = "windows"
formula = "y ~ x1"
se = "cluster:permno"
"""


def many_steps(count):
    """A lag, a statistic, a join and a choice of rows, again and again."""
    steps = []
    for i in range(count // 4):
        steps += [
            f"let(a{i} = fill(lag(x1), 0))",
            f"let(x1 = x1 + 0.01 * a{i} - mean(x1, by=year))",
            f"join(years, year, prefix='j{i}_')",
            f"keep(j{i}_n > 0 & firm != {i})",
        ]
    return f"""
[dataset.years]
file = "compustat.parquet"
steps = ["collapse(n = count(), by=year)"]

[dataset.firms]
file = "compustat.parquet"
entity = "firm"
time = "year"
steps = {steps!r}

[[table]]
data = "firms"
formula = "y ~ x1"
"""


def standard_error(portfolios):
    import numpy as np

    y, x1, decile = (np.asarray(portfolios[it], dtype=float) for it in ("y", "x1", "decile"))
    x = np.column_stack([x1, decile, np.ones(len(y))])
    residuals = np.linalg.lstsq(x, y)[1][0]
    return (residuals / (len(y) - 3) * np.linalg.inv(x.T @ x)[0, 0]) ** 0.5


def with_pandas(folder):
    import numpy as np
    import pandas as pd

    def read(name):
        import pyarrow.parquet

        return pyarrow.parquet.read_table(folder / f"{name}.parquet").to_pandas(
            date_as_object=False
        )

    annual = read("annual").merge(read("link"), on="gvkey")
    is_linked = (annual["datadate"] >= annual["linkdt"]) & ~(
        annual["datadate"] > annual["linkenddt"]
    )
    annual = annual[is_linked]
    for name, months in (("available", 6), ("expires", 18)):
        annual[name] = (annual["datadate"] + pd.offsets.MonthEnd(months)).astype("M8[ms]")
    annual = annual[["permno", "available", "expires", "book"]].sort_values("available")

    rows = read("returns")  # sorted by firm and date, so shifts with a check stand for lags
    moment = 100_000 * rows["permno"] + 12 * rows["date"].dt.year + rows["date"].dt.month
    sums = np.log1p(rows["ret"]).rolling(11).sum().shift(2)
    start = moment.where(moment.diff(10) == 10)  # of 11 rows that are 11 months
    is_gap = (moment.diff() == 2) & (start.shift() == moment - 2)
    sums = sums.where(start.shift(2) == moment - 2).mask(is_gap, sums.shift(-1))
    rows["momentum"] = np.expm1(sums)
    rows["size"] = (rows["prc"].abs() * rows["shrout"]).shift().where(moment.diff() == 1)
    rows = rows.drop(columns=["prc", "shrout"]).sort_values("date", kind="stable")
    rows = pd.merge_asof(rows, annual, left_on="date", right_on="available", by="permno")
    is_usable = (rows["date"] < rows["expires"]) & (rows["size"] > 0) & (rows["book"] > 0)
    rows = rows[is_usable & rows["momentum"].notna()]
    cuts = (
        rows[rows["exchcd"] == 1]
        .groupby("date")["momentum"]
        .quantile(np.arange(1, 10) / 10)
        .unstack()
    )
    at = cuts.index.get_indexer(rows["date"])
    rows["decile"] = 1 + sum(
        rows["momentum"].to_numpy() > TIE + cuts[it].to_numpy()[at] for it in cuts
    )
    rows = rows[at >= 0]
    rows = rows.assign(weighted=rows["ret"] * rows["size"], weight=rows["size"] + 0 * rows["ret"])
    sums = (
        rows.groupby(["date", "decile"])[["weighted", "weight", "book", "size"]].sum().reset_index()
    )
    sums = sums.assign(y=sums["weighted"] / sums["weight"], x1=sums["book"] / sums["size"])
    return standard_error(sums.dropna())


QUERY = """
with annual as (
  select permno, book, last_day(datadate + interval 6 month) as available,
         last_day(datadate + interval 18 month) as expires
  from 'annual.parquet' join 'link.parquet' using (gvkey)
  where datadate >= linkdt and (datadate <= linkenddt or linkenddt is null)
), months as (
  select *, 12 * year(date) + month(date) as m from 'returns.parquet'
), lagged as (
  select permno, date, exchcd, ret,
         case when count(ret) over year = 11
              then exp(sum(ln(1 + ret)) over year) - 1 end as momentum,
         case when lag(m) over firm = m - 1 then lag(abs(prc) * shrout) over firm end as size
  from months
  window firm as (partition by permno order by m),
         year as (partition by permno order by m range between 12 preceding and 2 preceding)
), joined as materialized (
  select date, exchcd, ret, momentum, size, book
  from lagged asof join annual on lagged.permno = annual.permno and date >= available
  where date < expires and size > 0 and book > 0 and momentum is not null
), cuts as (
  select date, quantile_cont(momentum, [.1, .2, .3, .4, .5, .6, .7, .8, .9]) as cut
  from joined where exchcd = 1 group by date
)
select 1 + {exceeded} as decile, sum(ret * size) / sum(size + 0 * ret) as y,
       sum(book) / sum(size) as x1
from joined join cuts using (date) group by date, decile having y is not null
"""


def with_duckdb(folder):
    import os

    import duckdb

    os.chdir(folder)
    exceeded = " + ".join(f"(momentum > cut[{i}] + {TIE})::int" for i in range(1, 10))
    return standard_error(duckdb.sql(QUERY.format(exceeded=exceeded)).fetchnumpy())


if __name__ == "__main__":
    print({"pandas": with_pandas, "duckdb": with_duckdb}[sys.argv[1]](Path(sys.argv[2])))
