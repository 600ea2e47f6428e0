"""The manual's recipes and Thompson's study give what plain pandas gives."""

import shutil

import numpy as np
import pandas as pd
import pytest

import panelse
from tests.helpers import ROOT, blocks, close, run_shown

FOLDER = ROOT / "sample_data"


@pytest.fixture
def saved(tmp_path, monkeypatch, cli):
    """Runs the recipes, and reads a file that they save."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FOLDER, "sample_data")
    for commands in blocks(ROOT / "docs" / "recipes.md", "sh"):
        assert run_shown(commands, cli).code == 0
    return lambda name: pd.read_parquet(f"{name}.parquet")


def statements():
    rows = pd.read_csv(FOLDER / "compustat.csv.gz", parse_dates=["datadate"]).query(
        "indfmt == 'INDL'"
    )
    preferred = rows["pstkrv"].fillna(rows["pstkl"]).fillna(rows["upstk"]).fillna(0)
    return rows.assign(book=rows["at"] - rows["lt"] - preferred, cap=rows["csho"] * rows["prcc_f"])


def weighted_mean(rows, value, weight):
    rows = rows.dropna(subset=[value, weight])
    return np.average(rows[value], weights=rows[weight]) if len(rows) else np.nan


def test_the_recipes_for_monthly_returns(saved):
    linked = statements().merge(
        pd.read_csv(FOLDER / "ccm.csv", na_values="E").query("linkprim == 'P'")
    )
    day = linked["datadate"].dt.strftime("%Y%m%d").astype(int)
    linked = linked[(day >= linked["linkdt"]) & ~(day > linked["linkenddt"])]
    close(saved("linked")[["lpermno", "at"]], linked[["lpermno", "at"]])

    rows = pd.read_csv(FOLDER / "msf.csv.gz", na_values="C", parse_dates=["date"])
    grid = rows.assign(size=rows["prc"].abs() * rows["shrout"] / 1000).pivot(
        index="date", columns="permno"
    )
    made = {
        "momentum": (1 + grid["ret"]).rolling(11).apply(np.prod).shift(2) - 1,
        "size": grid["size"].shift(),
    }
    rows = rows.join(
        pd.DataFrame({name: it.stack() for name, it in made.items()}), ["date", "permno"]
    )
    pairs = rows.reset_index().merge(linked, left_on="permno", right_on="lpermno")
    age = pairs["date"].dt.to_period("M").astype(int) - pairs["datadate"].dt.to_period("M").astype(
        int
    )
    rows["book"] = pairs[age.between(6, 17)].set_index("index")["book"]
    close(saved("stocks")[["momentum", "size", "book"]], rows[["momentum", "size", "book"]])

    expected = []
    for _, month in rows.dropna(subset="momentum").groupby("date"):
        if len(nyse := month.query("exchcd == 1")["momentum"]):
            cuts = np.quantile(nyse, np.arange(1, 10) / 10) + 1e-12
            deciles = month.groupby(np.searchsorted(cuts, month["momentum"]))
            expected += [weighted_mean(it, "ret", "size") for _, it in deciles]
    close(saved("deciles")["ret"], expected)


def test_the_recipe_for_announcements(saved):
    days, expected = pd.read_csv(FOLDER / "dsf.csv.gz"), []
    for event in pd.read_csv(FOLDER / "announcements.csv").itertuples():
        zero = days.index[(days["permno"] == event.permno) & (days["date"] >= event.rdq)][0]
        expected.append(days.loc[zero - 1 : zero + 1].eval("ret - vwretd").sum())
    close(saved("events")["car"], expected)


def test_thompsons_study():
    firms = statements().dropna(subset=["dvc", "cap"]).query("book >= 5 and at >= 10")
    firms = firms.eval("roa = ib / at\npb = cap / book\ndb = dvc / book")
    for name in ("roa", "pb", "db"):
        firms[name] = firms.groupby("fyear")[name].transform(
            lambda it: it.clip(*it.quantile([0.01, 0.99]))
        )
    industries = [
        {
            "sic": sic,
            "fyear": year,
            "roa": weighted_mean(it, "roa", "at"),
            "lnhhi": np.log(100**2 * (it["cap"] ** 2).sum() / it["cap"].sum() ** 2),
            "pb": weighted_mean(it, "pb", "book"),
            "db": weighted_mean(it, "db", "book"),
            "market_roa": weighted_mean(firms[firms["fyear"] == year], "roa", "at"),
        }
        for (sic, year), it in firms.groupby(["sic", "fyear"])
        if len(it) > 1
    ]
    formula = "roa ~ lag(lnhhi) + lag(pb) + lag(db) + lag(market_roa)"
    expected = panelse.fit(pd.DataFrame(industries), formula, cluster="sic,fyear").tidy()
    found = panelse.run(FOLDER / "thompson.toml").tidy()
    close(found["estimate", "std_error"], expected["estimate", "std_error"])
