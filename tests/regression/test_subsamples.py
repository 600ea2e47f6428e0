"""--by against separate runs, and --difference against an interacted model that we write out."""

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf

import panelse
from tests.helpers import PANEL, close, figures, make_panel

DATA = make_panel(firms=40, years=14).with_columns(big=1 * (pl.col("z2") > 0))
CLUSTERS = {"cluster": "firm,year"}


def of_group(result, group):
    return result.tidy().filter(group=group)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + C(ind)", {"weights": "w"}),
        ("y ~ lag(x) + z | firm + year", {}),
        ("y ~ x | firm | endog ~ z1", {}),
        ("count ~ x | firm", {"model": "poisson"}),
        ("y ~ x", {"se": "fm,jackknife:firm"}),
    ],
)
def test_each_group_is_the_model_on_its_rows(formula, options, batching):
    split = panelse.fit(DATA, formula, by="big", **CLUSTERS, **options)
    assert split.tidy().columns[-1] == "group"
    assert split.tidy()["group"].unique(maintain_order=True).to_list() == ["big=0", "big=1"]
    for big in (0, 1):
        alone = panelse.fit(DATA, formula, where=f"big == {big}", **CLUSTERS, **options).tidy()
        for field in ("estimate", "std_error", "n_obs"):
            close(of_group(split, f"big={big}")[field].to_numpy(), alone[field].to_numpy())


def test_group_statistics_are_taken_before_the_split():
    clipped = DATA.with_columns(c=pl.col("x").clip(*np.quantile(DATA["x"], [0.1, 0.9])))
    split = panelse.fit(DATA, "y ~ winsor(x, 0.1)", by="big")
    close(figures(split), figures(panelse.fit(clipped, "y ~ c", by="big")))


def test_groups_come_in_ascending_order_whatever_their_type():
    data = DATA.with_columns(
        code=(pl.col("region") * 5 + 1).cast(pl.String), half=pl.col("big") / 2
    )
    groups = panelse.fit(data, "y ~ x", by="code,half").tidy()["group"].unique(maintain_order=True)
    assert groups.to_list() == [f"code={c}, half={h}" for c in (1, 6, 11, 16) for h in (0, 0.5)]


def test_the_difference_equals_statsmodels_with_explicit_dummies(batching):
    result = panelse.fit(
        DATA, "y ~ x + z | year", by="big", difference=True, weights="w", se="cluster:firm"
    )
    frame = DATA.to_pandas().assign(cell=lambda d: 2 * d.year + d.big)
    expected = smf.wls("y ~ x + z + x:big + z:big + C(cell)", frame, weights=frame.w).fit(
        cov_type="cluster", cov_kwds={"groups": frame.firm}
    )
    found = of_group(result, "difference")
    close(found["estimate"].to_numpy(), expected.params[["x:big", "z:big"]])
    close(found["std_error"].to_numpy(), expected.bse[["x:big", "z:big"]])


@pytest.mark.parametrize(
    ("formula", "crossed", "options"),
    [
        ("y ~ x", "y ~ big + x + x:big", {"se": "ols,white,cluster,thompson:1,fm,wild:firm"}),
        ("y ~ x | firm + year", "y ~ x + x:big | firm^big + year^big", {}),
        ("y ~ x | ind[z]", "y ~ x + x:big | ind^big[z]", {}),
        ("y ~ x | endog ~ z1", "y ~ big + x + x:big | endog + endog:big ~ z1 + z1:big", {}),
        ("count ~ x | firm", "count ~ x + x:big | firm^big", {"model": "poisson"}),
        ("flag ~ x", "flag ~ big + x + x:big", {"model": "logit", "se": "jackknife:year"}),
    ],
)
def test_the_difference_is_that_of_the_crossed_model_under_each_method(formula, crossed, options):
    options = CLUSTERS | options
    result = panelse.fit(DATA, formula, by="big", difference=True, test="x = 0.1", **options)
    expected = panelse.fit(DATA, crossed, test="x:big = 0.1", **options).tidy()
    found = of_group(result, "difference")
    assert found.height
    for term in found["term"].unique():
        theirs = {"Intercept": "big", "x = 0.1": "x:big = 0.1"}.get(term, f"{term}:big")
        for field in ("estimate", "std_error", "p_value", "conf_low", "n_obs"):
            ours = found.filter(term=term)[field].to_numpy()
            close(ours, expected.filter(term=theirs)[field].to_numpy(), 1e-6)


@pytest.mark.parametrize(
    ("lacking", "compared"),
    [(2, {"x", "Intercept", "C(ind)[1]", "C(ind)[3]", "C(ind)[4]"}), (0, {"x"})],
    ids=["a level", "the base"],
)
def test_only_terms_that_mean_the_same_in_both_groups_are_compared(lacking, compared):
    data = DATA.filter((pl.col("big") == 0) | (pl.col("ind") != lacking))
    result = panelse.fit(data, "y ~ x + C(ind)", by="big", difference=True, se="white")
    first, second, found = (
        dict(of_group(result, group).select("term", "estimate").rows())
        for group in ("big=0", "big=1", "difference")
    )
    assert set(found) == compared and "No difference for" in " ".join(result.notes)
    close(list(found.values()), [second[term] - first[term] for term in found])
    with pytest.raises(panelse.DataError, match="strict"):
        panelse.fit(data, "y ~ x + C(ind)", by="big", difference=True, strict=True)


def test_a_regressor_that_is_collinear_in_one_group_is_not_compared():
    data = DATA.with_columns(v=pl.when(big=1).then(2 * pl.col("x")).otherwise("z"))
    result = panelse.fit(data, "y ~ x + v + z1", by="big", difference=True, se="white")
    assert of_group(result, "difference")["term"].to_list() == ["z1", "Intercept"]


def test_fama_macbeth_says_when_its_difference_is_over_fewer_periods():
    data = DATA.filter((pl.col("big") == 0) | (pl.col("year") > 1993))
    result = panelse.fit(data, "y ~ x", by="big", difference=True, se="fm", **PANEL)
    assert "is not the difference of the two columns" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"difference": True}, "--by"),
        ({"by": "big, region", "difference": True}, "have 8 of big\\^region"),
        (
            {"by": "late", "let": "late = year > 1996", "difference": True, "se": "fm", **PANEL},
            "both subsamples",
        ),
        ({"by": "x"}, "panelse groups"),
        ({"by": "big", "difference": True, "model": "tobit"}, "share σ"),
        ({"by": "firm", "se": "cluster:firm"}, "firm=100: cluster:firm cannot run"),
    ],
)
def test_what_cannot_be_split_is_refused(options, message):
    with pytest.raises(panelse.PanelseError, match=message):
        panelse.fit(DATA, "y ~ x", **options)


def test_csv_gains_the_group_as_its_last_column():
    result = panelse.fit(DATA, "y ~ x", by="big", difference=True, se="white")
    table = pl.read_csv(result.to_csv().encode())
    assert table.columns[-1] == "group" and table["group"].to_list()[-1] == "difference"
    assert "group" not in panelse.fit(DATA, "y ~ x").tidy().columns
