"""The note on a regressor that varies only over time, where no column allows for common shocks."""

import polars as pl
import pytest

import panelse
from tests.helpers import make_panel, same_results

DATA = make_panel().with_columns(post=pl.col("year") > 1995, age=pl.col("year") - pl.col("firm"))


def named(data, formula, **options):
    notes = [
        note for note in panelse.fit(data, formula, **options).notes if "common shocks" in note
    ]
    return [note.partition(": ")[2].partition(". Cluster")[0] for note in notes]


@pytest.mark.parametrize(
    "term", ["market", "post", "lag(market)", "mean(x, by=year)", "I(year > 1995)", "market:post"]
)
def test_such_a_term_is_named(term):
    assert named(DATA, f"y ~ x + age + {term}", cluster="firm", time="year") == [term]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_time_is_found_by_its_name_and_costs_no_row(suffix, tmp_path):
    data = DATA.with_columns(year=pl.when(pl.col("z") < 1.5).then("year"))
    getattr(data, f"write_{suffix}")(path := tmp_path / f"panel.{suffix}")
    assert named(path, "y ~ x + market | firm", cluster="firm") == ["market"]
    plain = panelse.fit(DATA.drop("year"), "y ~ x + market", cluster="firm")
    same_results(panelse.fit(path, "y ~ x + market", cluster="firm", time="year"), plain)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ market", {"cluster": "firm,year"}),
        ("y ~ market", {"se": "cluster:firm,cluster:year"}),
        ("y ~ market", {"se": "cluster:firm,dk", "time": "year"}),
        ("y ~ market", {"se": "white"}),
        ("y ~ x + market", {"cluster": "firm", "drop": "market"}),
        ("y ~ x:market + age + C(year) + bin(x, 3, by=year)", {"cluster": "firm"}),
    ],
)
def test_other_tables_get_no_note(formula, options):
    assert named(DATA, formula, **options) == []
