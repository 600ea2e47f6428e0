import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.weightstats import DescrStatsW

import panelse
from tests.helpers import SAMPLE, close, make_panel

DATA = make_panel(firms=30).with_columns(
    x=pl.when(pl.col("z1") < 1).then("x"), big=1 * (pl.col("z2") > 0), one=3.3
)
FIGURES = ["n", "mean", "sd", "min", "p25", "median", "p75", "max"]


def described(values):
    return values.dropna().describe().to_numpy()


def test_each_term_is_described_on_its_own_rows(batching):
    data = DATA.with_columns(cluster=pl.when(pl.col("z") > 0).then("firm"))
    found = panelse.summary(data, "x + log(w) + x:z + C(region)", cluster="cluster").tidy()
    frame = DATA.to_pandas()
    expected = [frame.x, np.log(frame.w), frame.x * frame.z]
    expected += [1.0 * (frame.region == level) for level in range(4)]
    assert found.columns == ["variable", *FIGURES]
    close(found.select(FIGURES).to_numpy(), list(map(described, expected)))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ lag(x) + z | firm^region", {}),
        ("flag ~ x | firm^big", {"model": "logit"}),
        ("y ~ z + offset(w) | endog ~ x", {"where": "year > 1992"}),
    ],
)
def test_a_formula_is_described_on_its_estimation_sample(formula, options, tmp_path):
    options = {"cluster": "firm,year", **options}
    panelse.fit(DATA, formula, save=tmp_path / "rows.parquet", se="white", **options)
    used = pl.read_parquet(tmp_path / "rows.parquet").filter(in_sample=1).to_pandas()
    first = panelse.summary(DATA, formula, **options).tidy()[0]
    assert len(used) < DATA.height
    close(first.select(FIGURES).to_numpy()[0], described(used[formula.split()[0]]))


def test_a_cluster_that_only_se_names_counts_too():
    data = DATA.with_columns(state=pl.when(pl.col("z") > -1).then("firm"))
    (n,) = set(panelse.fit(data, "y ~ z", se="cluster:state").tidy()["n_obs"])
    assert set(panelse.summary(data, "y ~ z", se="cluster:state").tidy()["n"]) == {n}
    by_se, by_cluster = (
        panelse.summary(data, "y", by="big", difference=True, **options).tidy()
        for options in ({"se": "cluster:state"}, {"cluster": "state"})
    )
    assert n < data.height and by_se.equals(by_cluster)


def test_weights_bear_on_the_mean_and_spread_alone():
    found = panelse.summary(DATA, "z", weights="w").tidy()
    weights = DATA["w"].to_numpy()
    expected = DescrStatsW(DATA["z"].to_numpy(), weights / weights.mean(), ddof=1)
    close(
        found.select("mean", "sd", "median").row(0),
        [expected.mean, expected.std, DATA["z"].median()],
    )


def test_correlations_equal_scipys_with_ties(batching):
    found = panelse.summary(DATA, "x + rating + count + one", correlations=True).tidy()
    complete = DATA.drop_nulls("x")
    assert found.columns == ["row", "column", "pearson", "spearman", "n"]
    assert found.height == 6 and set(found["n"]) == {complete.height}
    for row, column, pearson, spearman, _ in found.rows():
        if row == "one":
            assert pearson is None and spearman is None
        else:
            pair = complete[row], complete[column]
            close([pearson, spearman], [stats.pearsonr(*pair)[0], stats.spearmanr(*pair)[0]])


def test_pearson_stands_below_the_diagonal_and_spearman_above():
    result = panelse.summary(DATA, "count + z", correlations=True)
    first, second = (line.split()[-1] for line in result.to_text().splitlines()[2:4])
    assert (first, second) == tuple(f"{result.tidy()[0, it]:.3f}" for it in ("spearman", "pearson"))


@pytest.mark.parametrize("cluster", [(), "firm"])
def test_the_difference_of_means_equals_a_regression_on_the_group(cluster, batching):
    result = panelse.summary(DATA, "x + one", by="big", difference=True, cluster=cluster)
    frame = DATA.to_pandas().dropna()
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": frame.firm}} if cluster else {}
    expected = smf.ols("x ~ big", frame).fit(**{"cov_type": "HC1", **errors})
    found = result.tidy().filter(group="difference")
    close(found.select("mean", "statistic").row(0), [expected.params.big, expected.tvalues.big])
    assert found["statistic"][1] is None and result.tidy().columns[-1] == "group"
    second = result.tidy().filter(group="big=1", variable="x").select(FIGURES).row(0)
    close(second, described(frame.x[frame.big == 1]))


def test_the_terms_may_follow_a_list_on_the_command_line(cli):
    ran = cli("summary", SAMPLE, "--cluster", "firm", "year", "roa + pb", "--format", "tidy")
    assert [row["variable"] for row in ran.records] == ["roa", "pb"]


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("x", {"correlations": True}, "two variables"),
        ("x + z", {"correlations": True, "by": "big", "difference": True}, "compares means"),
        ("x + z", {"keep": "zz"}, "matches no term"),
        ("x + log(-w)", {}, r"with log\(-w\) missing"),
    ],
)
def test_what_cannot_be_described_is_refused(terms, options, message):
    with pytest.raises(panelse.PanelseError, match=message):
        panelse.summary(DATA, terms, **options)


def test_a_balance_table_goes_on_where_a_group_lacks_a_variable_or_a_level():
    data = make_panel().with_columns(treated=pl.col("firm") % 2)
    data = data.with_columns(
        dose=pl.when(treated=1).then("w"), kind=pl.col("region") * (1 + pl.col("treated"))
    )
    found = panelse.summary(data, "x + dose + C(kind)", by="treated", difference=True)
    differences = dict(found.tidy().filter(group="difference").select("variable", "mean").rows())
    assert "dose" not in differences and "No difference for dose" in " ".join(found.notes)
    for level in (1, 2, 6):
        shares = data.group_by("treated").agg((pl.col("kind") == level).mean()).sort("treated")
        close(differences[f"C(kind)[{level}]"], shares["kind"].diff()[1])


def test_se_ols_gives_the_pooled_t_test_and_another_method_says_that_it_is_not_used():
    data = make_panel().with_columns(treated=pl.col("firm") % 3 == 0)
    options = {"by": "treated", "difference": True, "cluster": "firm"}
    found = panelse.summary(data, "x", se="ols", **options).tidy().filter(group="difference")
    test = stats.ttest_ind(*(data.filter(treated=side)["x"] for side in (True, False)))
    close(found.select("statistic", "df", "p_value").row(0), [test.statistic, test.df, test.pvalue])
    (note,) = panelse.summary(data, "x", se="hc3", **options).notes[-1:]
    assert "--se has no effect:" in note and "cluster:firm" in note
