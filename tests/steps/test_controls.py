"""balance() and match()."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import panelse
from panelse.models.matching import nearest_matches
from tests.helpers import PANEL, close, make_panel

DATA = make_panel(firms=300, years=6).with_columns(
    treated=(pl.col("x") + 2 * pl.col("z2") > 1.5).cast(int),
    assets=1e9 * (pl.col("z") / 4).exp(),
    z1=pl.when(pl.col("w") > 0.3).then("z1"),
    half=pl.when(pl.col("w") < 2.9).then(pl.format("h{}", pl.col("firm") % 2)),
)


def prepared(step, data=DATA, **options):
    return panelse.prepare(data, step, **options).data.to_pandas()


@pytest.mark.parametrize("moments", [1, 2, 3])
@pytest.mark.parametrize("by", ["", ", by=half"])
def test_balanced_moments_are_equal_and_the_weights_log_linear(moments, by, batching):
    rows = prepared(f"balance(treated ~ x + assets + z1 + C(region), moments={moments}{by})")
    assert rows["weight"].isna().equals(rows[["z1", *(["half"] if by else [])]].isna().any(axis=1))
    rows = rows.dropna(subset="weight")
    for _, group in rows.groupby("half" if by else np.zeros(len(rows))):
        x = group[["x", "assets", "z1"]].to_numpy() / [1, 1e9, 1]
        x = np.column_stack(
            [*(x**it for it in range(1, moments + 1)), pd.get_dummies(group["region"])]
        )
        is_treated, weights = group["treated"].to_numpy() == 1, group["weight"].to_numpy()
        assert (weights[is_treated] == 1).all()
        sums = weights[~is_treated] @ x[~is_treated]
        np.testing.assert_allclose(sums, x[is_treated].sum(axis=0), atol=1e-7)
        # Of all weights that balance, only those of largest entropy have this form.
        assert np.linalg.lstsq(x[~is_treated], np.log(weights[~is_treated]))[1] < 1e-15


def test_controls_of_a_kind_that_no_treated_row_has_get_next_to_no_weight():
    data = DATA.filter((pl.col("region") > 0) | (pl.col("treated") == 0))
    rows = prepared("balance(treated ~ x + C(region) + I(2 * x))", data)
    assert rows.query("region == 0")["weight"].sum() < 1e-7
    close(rows.query("treated == 0")["weight"].sum(), rows["treated"].sum())


def test_the_notes_give_the_balance_that_a_summary_shows():
    result = panelse.prepare(DATA, "balance(treated ~ z + x, prefix='e_')")
    options = {"by": "treated", "difference": True, "stats": "std_diff"}
    before = panelse.summary(DATA, "x", **options).tidy()["std_diff"][-1]
    after = panelse.summary(result.data, "x", weights="e_weight", **options).tidy()["std_diff"][-1]
    w = result.data.filter(treated=0)["e_weight"]
    assert abs(after) < 1e-9 and f"{before:.3f} (x) before, and 0.000 after" in result.notes[0]
    assert f"controls is {w.sum() ** 2 / (w**2).sum():.1f}" in result.notes[1]


def greedy(scores, is_treated, groups, caliper, reuse):
    free, pairs = [i for i, it in enumerate(is_treated) if not it], []
    for i in sorted(np.flatnonzero(is_treated), key=lambda i: -scores[i]):
        near = [(abs(scores[j] - scores[i]), j) for j in free if groups[j] == groups[i]]
        if near and min(near)[0] <= caliper:
            pairs.append((i, min(near)[1]))
            free = [j for j in free if reuse or j != pairs[-1][1]]
    return pairs


@given(st.lists(st.tuples(st.integers(0, 8), st.booleans())), st.integers(0, 8), st.booleans())
def test_matching_is_greedy_with_ties_to_the_earlier_row(rows, caliper, reuse):
    scores, is_treated = np.reshape(rows, (-1, 2)).T
    found = nearest_matches(scores / 8, is_treated == 1, caliper / 8, reuse)
    expected = greedy(scores, is_treated, 0 * scores, caliper, reuse)
    assert list(zip(found.treated, found.controls, strict=True)) == expected


@pytest.mark.parametrize("reuse", ["no", "yes"])
def test_matches_follow_one_logit_and_use_no_control_twice(reuse, batching):
    rows = prepared(f"match(treated ~ x + z1 + C(region), caliper=0.01, by=half, reuse='{reuse}')")
    assert rows["weight"].isna().equals(rows[["z1", "half"]].isna().any(axis=1))
    rows = rows.dropna(subset="z1")
    logit = smf.logit("treated ~ x + z1 + C(region)", rows).fit(disp=False)
    close(rows["pscore"], logit.predict(), 1e-6)
    rows = rows.dropna(subset="half")
    scores, treated, half, pair = rows[["pscore", "treated", "half", "pair"]].to_numpy().T
    pairs = np.array(greedy(scores, treated, half, 0.01, reuse == "yes"))
    assert rows["weight"].tolist() == np.bincount(pairs.ravel(), minlength=len(rows)).tolist()
    assert (pair[pairs[:, 0]] == pair[pairs[:, 1]]).all()
    assert rows["pair"].nunique() == len(set(pairs[:, 1]))
    assert rows["pair"].isna().equals(rows["weight"] == 0)
    assert (rows["weight"].max() == 1) == (reuse == "no")


@pytest.mark.parametrize("step", ["balance", "match"])
def test_lags_work_and_the_order_of_rows_does_not_matter(step):
    text = f"{step}(treated ~ lag(x) + z)"
    shuffled, ordered = (prepared(text, it, **PANEL) for it in (DATA, DATA.sort("firm", "year")))
    close(shuffled.sort_values(["firm", "year"])["weight"], ordered["weight"])
    assert shuffled["weight"].isna().any() and shuffled["firm"].tolist() == DATA["firm"].to_list()


def test_ties_are_noted():
    notes = (panelse.prepare(DATA, f"match(treated ~ {it})").notes for it in ("region", "x"))
    assert ["tied" in " ".join(it) for it in notes] == [True, False]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("balance(treated ~ z + I(x + 50 * treated))", r"mean of I\(x \+ 50 \* treated\): it lies"),
        ("balance(treated ~ x + I(x + treated / 9) + z)", r"treated / 9\): not together"),
        ("balance(treated ~ x, by=treated)", "treated 1: There are no controls"),
        ("balance(region ~ x)", "region must be 1 in some rows"),
        ("balance(treated ~ x, moments=4)", "Expected '1', '2' or '3'"),
        ("balance(treated ~ x | firm)", "one plain formula"),
        ("match(treated ~ x, caliper=2)", "from 0 to 1"),
        ("match(treated ~ x, by=treated)", "No treated row has a match"),
        ("match(treated ~ xx)", "xx"),
        ("psmatch2(treated x)", r"Write match\("),
    ],
)
def test_what_has_no_answer_is_refused_with_its_cause(step, message):
    with pytest.raises(panelse.PanelseError, match=message):
        panelse.prepare(DATA, step)


def test_the_note_counts_treated_rows_that_are_separated_or_lack_a_covariate():
    data = DATA.with_columns(treated=pl.when(pl.col("region") == 0).then(1).otherwise("treated"))
    found = panelse.prepare(data, "match(treated ~ x + z1 + C(region))")
    matched = found.data.filter(treated=1, weight=1).height
    notes = " ".join(found.notes)
    assert f"Matched {matched:,} of {data['treated'].sum():,} treated rows" in notes
    assert matched < data.filter(pl.col("region") > 0)["treated"].sum()
