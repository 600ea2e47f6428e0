import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from statsmodels.regression.rolling import RollingOLS

import panelse
from tests.helpers import close, make_panel, matrix

FIGURES = ["n_obs", "r2", "rmse", "b_x", "b_z", "b_Intercept", "se_x", "se_z", "se_Intercept"]


def refit(rows, weights=None):
    w = (rows[weights] / rows[weights].mean()).to_numpy() if weights else 1.0
    fit = sm.WLS(rows["y"].to_numpy(), matrix(rows, "x", "z"), w).fit()
    return [fit.nobs, fit.rsquared, fit.scale**0.5, *fit.params, *fit.bse]


@pytest.mark.parametrize("weights", [None, "w"])
def test_each_group_equals_its_own_regression(weights, batching):
    data = make_panel(firms=40, years=6, fill=0.7)
    result = panelse.groups(data, "y ~ x + z", by=["ind", "year"], min_rows=6, weights=weights)
    groups = data.sort("ind", "year").partition_by("ind", "year", as_dict=True)
    expected = {key: refit(rows, weights) for key, rows in groups.items() if rows.height >= 6}
    assert result.tidy().select("ind", "year").rows() == list(expected)
    close(result.tidy().select(FIGURES), list(expected.values()))
    assert result.notes[0].startswith(f"Left out {30 - len(expected)} groups")


@pytest.mark.parametrize("window", [4, 7, 500])
@pytest.mark.parametrize("order", ["firm", "shuffled"])
def test_each_window_equals_its_own_regression(window, order, batching):
    data = make_panel(firms=5, years=25, repeats=0.3, gap=9, order=order)
    found = panelse.groups(data, "y ~ x + z", by="firm", time="year", window=window, weights="w")
    expected = {}
    for firm, year in data.select("firm", "year").unique().sort("firm", "year").rows():
        rows = data.filter(pl.col("year").is_between(year - window + 1, year), firm=firm)
        if rows.height > 3:
            expected[firm, year] = refit(rows, "w")
    assert found.tidy().select("firm", "year").rows() == list(expected)
    close(found.tidy().select(FIGURES), list(expected.values()), 1e-6)


def test_one_series_matches_statsmodels(batching):
    series = make_panel(firms=1, years=120, fill=1, order="year")
    theirs = RollingOLS(series["y"].to_numpy(), matrix(series, "x"), window=30).fit()
    ours = panelse.groups(series, "y ~ x", time="year", window=30, min_rows=30).tidy()
    close(ours.select("b_x", "b_Intercept"), theirs.params[29:])
    close(ours.select("se_x", "se_Intercept"), theirs.bse[29:])


@pytest.mark.parametrize("place", [3, 10, 14])
def test_a_huge_value_costs_no_digits_once_it_has_left_the_window(place):
    series = make_panel(firms=1, years=60, fill=1, order="year").with_columns(pl.col("x") + 1e6)
    spiked = series.with_columns(series["x"].scatter(place, 1e15), series["y"].scatter(place, 1e14))
    found = panelse.groups(spiked, "y ~ x + z", time="year", window=10).tidy()
    for year in range(2000 + place, 2050):
        rows = series.filter(pl.col("year").is_between(year - 9, year)).with_columns(
            pl.col("x") - 1e6
        )
        close(found.filter(year=year).select("b_x", "b_z").row(0), refit(rows)[3:5], 1e-8)


def test_a_term_that_a_window_cannot_estimate_is_empty():
    series = make_panel(firms=1, years=30, fill=1, order="year")
    series = series.with_columns(z=0.1 * (pl.col("year") == 2000))
    found = panelse.groups(series, "y ~ x + z", time="year", window=5).tidy()
    assert found.drop_nulls("b_z")["year"].to_list() == list(range(2000, 2005))
    assert not found["b_x"].has_nulls() and not found["b_Intercept"].has_nulls()


@pytest.mark.parametrize("window", [None, 6])
def test_saved_rows_have_their_own_groups_fit(window, tmp_path, batching):
    data = make_panel().with_columns(pl.col("firm").cast(str).str.zfill(5))
    options = {"by": "firm", "time": "year", "window": window, "min_rows": 5, "where": "z < 1"}
    fits = panelse.groups(data, "y ~ x", save=tmp_path / "a.parquet", **options).tidy()
    keys = ["firm", "year"] if window else ["firm"]
    expected = data.join(fits, keys, "left", maintain_order="left")
    rows = pl.read_parquet(tmp_path / "a.parquet")
    close(rows["b_x"].to_numpy(), expected["b_x"].to_numpy())
    residual = expected["y"] - expected["b_x"] * expected["x"] - expected["b_Intercept"]
    np.testing.assert_allclose(rows["residual"].to_numpy(), residual.to_numpy(), atol=1e-10)
    assert (rows["in_sample"] == (expected["b_x"].is_not_null() & (data["z"] < 1))).all()


def test_the_command_prints_a_summary_and_writes_data(cli, tmp_path):
    make_panel().write_csv(path := tmp_path / "data.csv")
    words = ["groups", path, "y ~ x", "--by", "year"]
    assert cli(*words, "-o", tmp_path / "a.parquet").code == 0
    fits = pl.read_parquet(tmp_path / "a.parquet")
    assert fits.equals(pl.read_csv(cli(*words, "--format", "csv").out.encode()))
    assert f"{fits['b_x'].median():.4f}" in cli(*words).out
    for wrong in (
        ["y ~ x | firm", "--by", "year"],
        ["y ~ x"],
        ["y ~ x", "--by", "firm", "--window", "3"],
    ):
        assert cli("groups", path, *wrong).code == 2


@pytest.mark.parametrize("options", [{"by": "firm", "window": 5}, {"by": "day"}])
def test_a_period_of_several_dates_is_labelled_with_the_last_date_in_the_fit(options, batching):
    data = make_panel().with_columns(day=pl.date("year", 3 + 3 * (pl.col("firm") % 4), 28))
    found = panelse.groups(data, "y ~ x", time="day", time_step="year", **options).tidy()
    if "window" in options:
        assert found.join(data, on=["firm", "day"]).height == found.height > 100
    else:
        assert found["day"].equals(data.group_by("year").max().sort("year")["day"])
