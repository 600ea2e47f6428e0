"""One random table gives the same answer by every route: a file, steps, parts, and saved rows."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import panelse
from tests.helpers import close, figures

ROWS = 240
POOLS = {
    "code": ["10.1", "10.10", "10.2", "64.20", "7.5"],
    "gvkey": ["001004", "012000", "100001", "000007"],
    "ticker": ["ALL", "NA", "MAR21", "Birch", "007"],
    "quarter": ["2001Q1", "2001Q4", "2002Q2", "2002Q3"],
    "packed": ["200101", "200103", "200104", "200111", "200202"],
    "day": ["03/31/2001", "01/02/2001", "12/15/2002", "02/01/2002"],
    "clock": ["7:30", "9:05", "16:00", "23:59"],
    "truth": ["TRUE", "FALSE", "true"],
    "span": ["2015-16", "2016-17", "2009-10"],
    "long": [str(2**53 + step) for step in range(3)],
}
# Each with what plain Python makes of it, from the text in the file.
CONDITIONS = {
    "code == '10.10'": lambda row: row["code"] == "10.10",
    "code > 10.15": lambda row: float(row["code"]) > 10.15,
    "gvkey == 1004": lambda row: int(row["gvkey"]) == 1004,
    "gvkey in ('001004', '100001')": lambda row: row["gvkey"] in ("001004", "100001"),
    "ticker != 'MAR21'": lambda row: row["ticker"] != "MAR21",
    "quarter <= 2001": lambda row: row["quarter"] < "2002",
    "day <= quarter": lambda row: quarter_of(row["day"]) <= row["quarter"],
    "packed >= '2001Q2'": lambda row: int(row["packed"]) >= 200104,
    "month(packed) == 3": lambda row: row["packed"].endswith("03"),
    "month(day) == 1": lambda row: row["day"].startswith("01"),
    "substr(day, 1, 2) == '12'": lambda row: row["day"].startswith("12"),
    "clock < '12:00'": lambda row: int(row["clock"].split(":")[0]) < 12,
    "truth == 'true'": lambda row: row["truth"].lower() == "true",
    "span > '2015-16'": lambda row: row["span"] > "2015-16",
    f"long == {2**53 + 1}": lambda row: int(row["long"]) == 2**53 + 1,
}
# These leave rows that would be read otherwise by themselves: as quarters, or day first.
CHOICES = ["x > -9", "packed < 200105", "month(day) < 3", "code != '10.1'", "ticker != 'Birch'"]


def quarter_of(day):
    return f"{day[6:]}Q{(int(day[:2]) + 2) // 3}"


@pytest.fixture
def table(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    columns = {name: random.choice(pool, ROWS) for name, pool in POOLS.items()}
    numbers = {name: random.normal(size=ROWS).round(3) for name in "xy"}
    rows = pl.DataFrame({"row": range(ROWS), **columns, **numbers})
    monkeypatch.chdir(tmp_path)
    rows.write_csv("whole.csv")
    for count in (2, 24):
        for number, part in enumerate(rows.iter_slices(ROWS // count)):
            part.write_csv(f"of{count}-{number:02}.csv")
    return rows


def by_study(steps, keys):
    lines = ["[dataset.d]", "file = 'whole.csv'", f"steps = {steps!r}", "[[table]]", "data = 'd'"]
    lines += [f"{key} = {value!r}" for key, value in keys.items()]
    Path("study.toml").write_text("\n".join(lines))
    return panelse.run("study.toml")


def routes(formula, choice, let=None, **keys):
    keys |= {"formula": formula}
    lets, in_study = ({"let": {"d": let}}, {"let.d": let}) if let else ({}, {})
    for file in ("whole.csv", "of2-*.csv", "of24-*.csv"):
        yield file, panelse.fit(file, **keys, **lets, where=choice)
    yield "no step", by_study([], keys | in_study | {"where": choice})
    yield "keep", by_study([f"keep({choice})"], keys | in_study)
    if let:
        yield "let", by_study([f"keep({choice})", f"let(d = {let})"], keys)


@pytest.mark.parametrize(("seed", "condition"), list(enumerate(CONDITIONS)))
def test_a_condition_holds_in_the_same_rows(table, seed, condition):
    holds = [CONDITIONS[condition](row) for row in table.iter_rows(named=True)]
    for choice in (CHOICES[0], CHOICES[1 + seed % 4]):
        kept = panelse.prepare("whole.csv", f"keep({choice})").data["row"]
        expected = np.mean(np.array(holds)[kept] + table["y"].to_numpy()[kept])
        for route, result in routes("I(d + y) ~ 1", choice, let=condition, se="ols"):
            assert figures(result, field="estimate")[0] == pytest.approx(expected), route


@pytest.mark.parametrize(("seed", "name"), list(enumerate(POOLS)))
def test_a_column_makes_the_same_groups(table, seed, name):
    choice = CHOICES[seed % 5]
    kept = table[panelse.prepare("whole.csv", f"keep({choice})").data["row"]]
    codes = kept.select("x", "y", g=pl.col(name).str.to_lowercase().rank("dense"))
    expected = figures(panelse.fit(codes, "y ~ x | g", se="cluster:g"))
    for route, result in routes(f"y ~ x | {name}", choice, se=f"cluster:{name}"):
        assert figures(result) == pytest.approx(expected), route
    for saved in ("saved.csv", "saved.parquet"):
        panelse.prepare("whole.csv", f"keep({choice})", save=saved)
        close(figures(panelse.fit(saved, f"y ~ x | {name}", se=f"cluster:{name}")), expected)
        panelse.fit("whole.csv", "y ~ x", filter=choice, save=saved)
        close(figures(panelse.fit(saved, f"y ~ x | {name}", se=f"cluster:{name}")), expected)


@pytest.mark.parametrize("pattern", ["{:.2f}", "{:.4f}"])
def test_numbers_with_a_fixed_count_of_decimals_keep_their_spelling(pattern, tmp_path):
    texts = [pattern.format(number / 20) for number in range(1, 400)]
    (path := tmp_path / "data.csv").write_text("\n".join(["code", *texts, ""]))
    steps = ["keep(code > 0)", f"append('{path.as_posix()}')", "let(spelled = text(code))"]
    assert panelse.prepare(path, *steps).data["spelled"].to_list() == 2 * texts
    assert panelse.prepare(path, f"keep(code == '{texts[1]}')").data["code"].item() == 0.1
