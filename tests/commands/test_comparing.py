"""Chosen statistics, starred correlations, differences among many groups, and the two-way grid."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

import panelse
from tests.helpers import PANEL, close, dummies, make_panel

DATA = make_panel().with_columns(big=pl.col("firm") % 2, times=pl.col("w").ceil())
GRID = {"by": ["region", "big"], "layout": "grid", "difference": True}


def test_stats_picks_the_columns_and_their_order(batching):
    asked = ["kurtosis", "p99", "p2.5", "sum", "skew", "n"]
    found, y = panelse.summary(DATA, "count", stats=asked).tidy(), DATA["count"].to_numpy()
    assert found.columns == ["variable", *asked]
    expected = [stats.kurtosis(y, fisher=False), *np.percentile(y, [99, 2.5]), y.sum()]
    close(found.row(0)[1:], [*expected, stats.skew(y), len(y)])


def test_weighted_moments_are_those_of_repeated_rows():
    found = panelse.summary(DATA, "y", weights="times", stats="sum,skew,kurtosis").tidy()
    y = np.repeat(DATA["y"].to_numpy(), DATA["times"].to_numpy().astype(int))
    close(found.row(0)[1:], [y.sum(), stats.skew(y), stats.kurtosis(y, fisher=False)])


def test_a_constant_has_no_skewness():
    found = panelse.summary(DATA.with_columns(c=0.1), "c", stats="sd,skew,kurtosis").tidy()
    assert found.row(0) == ("c", 0, None, None)


@pytest.mark.parametrize("name", ["y", "rating"])
def test_a_balance_table_has_scipys_rank_sum_test(name, batching):
    options = {"by": "big", "difference": True, "stats": "mean,std_diff,rank_p"}
    found = panelse.summary(DATA, name, **options).tidy().row(2, named=True)
    a, b = (DATA.filter(big=it)[name].to_numpy() for it in (0, 1))
    close(found["rank_p"], stats.mannwhitneyu(a, b, False, method="asymptotic").pvalue)
    close(found["std_diff"], (b.mean() - a.mean()) / np.sqrt((a.var(ddof=1) + b.var(ddof=1)) / 2))
    weighted = panelse.summary(DATA, name, weights="w", **options)
    assert weighted.tidy()["rank_p"].is_null().all() and "no weights" in weighted.notes[0]


def test_starred_correlations_have_scipys_p_values():
    starred = panelse.summary(DATA, "z1 + rating + x", correlations=True, stars=True)
    for row in starred.tidy().iter_rows(named=True):
        pair = DATA[row["row"]], DATA[row["column"]]
        close(row["pearson_p"], stats.pearsonr(*pair).pvalue)
        close(row["spearman_p"], stats.spearmanr(*pair).pvalue)
    plain = panelse.summary(DATA, "z1 + rating + x", correlations=True)
    assert "pearson_p" not in plain.tidy().columns
    assert "***" in starred.to_text() and "*" not in plain.to_text()


@pytest.mark.parametrize("run", [(panelse.summary, "y + x"), (panelse.fit, "y ~ x | year")])
def test_of_many_groups_the_last_and_the_first_alone_are_compared(run):
    (command, text), data = run, DATA.with_columns(decile=pl.col("region") * 3 + 1)  # 10 is last
    many, two = (
        command(it, text, by="decile", difference=True, cluster="firm")
        for it in (data, data.filter(pl.col("decile").is_in([1, 10])))
    )
    found, expected = (it.tidy().filter(group="difference") for it in (many, two))
    close(found["statistic"], expected["statistic"])
    assert "decile=10 minus decile=1" in many.to_text() and "minus" not in two.to_text()
    with pytest.raises(panelse.DataError, match="numbers or dates"):
        command(
            data.with_columns(decile=pl.format("d{}", "decile")), text, by="decile", difference=True
        )


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_grids_margins_come_from_a_regression_on_its_cells(weights, batching):
    x = dummies(DATA.with_columns(cell=2 * pl.col("region") + pl.col("big")), "cell")
    fit = sm.WLS(DATA["y"].to_numpy(), x, DATA[weights].to_numpy() if weights else 1.0).fit(
        cov_type="cluster", cov_kwds={"groups": DATA["firm"].to_numpy()}, use_t=True
    )
    found = panelse.summary(DATA, "y", se="cluster:firm", weights=weights, **GRID).tidy()
    close(found["mean"][:8], fit.params)
    rows = {**dict(enumerate(np.eye(4))), "difference": np.array([-1, 0, 0, 1])}
    columns = {**dict(enumerate(np.eye(2))), "difference": np.array([-1, 1])}
    margins = {f"region={a}, big={b}": np.kron(rows[a], columns[b]) for a in rows for b in columns}
    assert found.height == len(margins)
    for row in found[8:].iter_rows(named=True):
        test = fit.t_test(margins[row["group"]])
        expected = np.hstack([test.effect, test.sd.ravel(), test.pvalue])
        close([row["mean"], row["std_error"], row["p_value"]], expected)


@pytest.mark.parametrize("method", ["fm", "dk:2", "jackknife:year", "wild:year", "bootstrap:firm"])
def test_the_corner_of_two_by_two_is_the_interaction_under_any_method(method):
    data = make_panel(firms=60).with_columns(a=pl.col("firm") % 2, b=pl.col("firm") // 2 % 2)
    options = {"se": method, **PANEL}
    grid = panelse.summary(data, "y", **{**GRID, "by": ["a", "b"]}, **options).tidy()
    term = panelse.fit(data, "y ~ a * b", **options).tidy().filter(term="a:b")
    assert grid["group"][-1] == "a=difference, b=difference"
    close(grid.select("mean", "std_error").row(-1), term.select("estimate", "std_error").row(0))
    close(grid["mean"][-1], grid["mean"][:4] @ np.array([1, -1, -1, 1]))


def test_an_empty_cell_leaves_its_margins_out():
    found = panelse.summary(DATA, "y", where="region + big > 0", **GRID)
    assert "region=0, big=0" in " ".join(found.notes) and "–" in found.to_text()
    assert found.tidy()["group"].str.contains("difference").sum() == 4


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("y", {"stats": "p101"}, "no statistic 'p101'"),
        ("y", {"stats": "r2"}, "no statistic 'r2'"),
        ("y", {"stats": "std_diff", "by": "big"}, "compares two groups"),
        ("y", {"layout": "grid", "by": "big"}, "two columns"),
        ("y + x", GRID, "one variable"),
        ("y", {"by": "x", "difference": True}, "takes up to 50"),
    ],
)
def test_what_cannot_be_laid_out_is_refused(terms, options, message):
    with pytest.raises(panelse.PanelseError, match=message):
        panelse.summary(DATA, terms, **options)
