"""Degenerate clusters: the verdict against κ from a dense hat matrix, and its effect on tables."""

import numpy as np
import polars as pl
import pytest
from scipy import special

import panelse
from panelse.engine import thinning
from panelse.methods.degenerate import check
from tests.helpers import ROOT, SAMPLE, close, dummies, figures, make_panel, matrix

ADOPTION = ROOT / "sample_data" / "adoption.parquet"
EVENT = "y ~ C(rel, ref=-1) + x | firm + year"


def kappas(z, count, clusters, weights=None):
    """κ of the first `count` coefficients of the design z, from its definition."""
    z = z if weights is None else z * np.sqrt(weights)[:, None]
    influence = np.linalg.pinv(z, 1e-10)
    same = clusters[:, None] == clusters
    q, size = influence[:count], len(set(clusters))
    fitted = np.sum((q @ ((z @ influence) * same)) * q, axis=1) / np.sum(q * q, axis=1)
    return size / (size - 1) * (1 - fitted)


def blank(result, method):
    rows = result.tidy().filter(method=method)
    return rows.filter(pl.col("std_error").is_null())["term"].to_list()


def left_out(data, formula, dimension, **options):
    """For each term, whether the rule leaves it out. --strict shows that nothing else did."""
    found = panelse.fit(data, formula, se=f"cluster:{dimension}", **options)
    assert not [note for note in found.notes if "variance of zero" in note]
    return np.isnan(figures(found))


def random_design(seed, firms=30):
    """Regressors that few or many clusters bear on, so that κ takes values all over its range."""
    random = np.random.default_rng(seed)
    data = make_panel(seed, firms, years=int(random.integers(3, 9)), fill=0.9, repeats=0.3)
    firm, year, n = data["firm"].to_numpy() - 100, data["year"].to_numpy() - 1990, len(data)
    state = firm % random.integers(3, 9)
    noise = random.normal(size=(4, n)) * random.uniform(0.01, 0.15, (4, 1))
    outlier = random.normal(size=n)
    outlier[random.integers(n)] = random.uniform(1, 4) * np.sqrt(n)
    return data.with_columns(
        state=state,
        a=(state < random.integers(1, 3)) * (year > 1) + noise[0],
        b=(firm % 2) * (year == 2) + noise[1],
        c=outlier,
        d=(firm == 7) * (year % 2) + noise[2] / 5,
    )


def absorbed(data, effects):
    data = data.with_columns(cell=pl.col("ind") * 10_000 + pl.col("year"))
    trends = dummies(data, "firm") * (matrix(data, "year", constant=False) - 1993)
    columns = {
        "": [np.ones((len(data), 1))],
        "| firm": [dummies(data, "firm")],
        "| firm + year": [dummies(data, "firm"), dummies(data, "year")],
        "| firm + ind^year + region": [dummies(data, it) for it in ("firm", "cell", "region")],
        "| firm[year] + year": [dummies(data, "firm"), trends, dummies(data, "year")],
    }
    return np.hstack(columns[effects])


EFFECTS = ["", "| firm", "| firm + year", "| firm + ind^year + region", "| firm[year] + year"]


@pytest.mark.parametrize("effects", EFFECTS)
def test_the_verdict_is_that_of_a_dense_hat_matrix(effects, batching):
    found, expected = [], []
    for seed in range(4):
        data, weights = random_design(seed), "w" if seed % 2 else None
        z = np.hstack([matrix(data, *"abcd", constant=False), absorbed(data, effects)])
        for dimension in ("state", "year", "firm"):
            options = {"weights": weights, "keep_singletons": True, "keep": list("abcd")}
            found += [*left_out(data, f"y ~ a + b + c + d {effects}", dimension, **options)]
            w = data["w"].to_numpy() if weights else None
            expected += [*kappas(z, 4, data[dimension].to_numpy(), w)]
    expected = np.array(expected)
    assert found == [*(expected < 0.25)]
    assert ((expected > 0.15) & (expected < 0.35)).any() and any(found) and not all(found)


@pytest.mark.parametrize("effects", ["", "| firm + year"])
@pytest.mark.parametrize("model", ["2sls", "gmm", "poisson", "logit"])
def test_other_models_take_their_weighted_least_squares_form(model, effects, tmp_path):
    found, expected = [], []
    for seed in range(3):
        data, weights = random_design(seed, firms=40), None
        if model in ("2sls", "gmm"):
            formula = f"y ~ a + b + d {effects} | endog ~ c + z1"
            options = {"model": "gmm"} if model == "gmm" else {}
            z = np.hstack([matrix(data, *"abdc", "z1", constant=False), absorbed(data, effects)])
            fitted = z @ np.linalg.lstsq(z, data["endog"].to_numpy(), 1e-10)[0]
            z = np.column_stack([z[:, :3], fitted, z[:, 5:]])
        else:
            data = data.with_columns(pl.col("c").clip(None, 8), pl.col("d") * 20 + pl.col("z"))
            formula = f"{'count' if model == 'poisson' else 'flag'} ~ a + b + d + c {effects}"
            options = {"model": model}
            panelse.fit(data, formula, save=tmp_path / "rows.parquet", **options)
            data = pl.read_parquet(tmp_path / "rows.parquet").filter(pl.col("in_sample") == 1)
            mean = data["fitted"].to_numpy()
            weights = mean if model == "poisson" else mean * (1 - mean)
            z = np.hstack([matrix(data, *"abdc", constant=False), absorbed(data, effects)])
        for dimension in ("state", "year"):
            found += [*left_out(data, formula, dimension, **options)[:4]]
            expected += [*(kappas(z, 4, data[dimension].to_numpy(), weights) < 0.25)]
    assert found == expected and 0 < np.mean(found) < 1


def events(treated_states=6, firms=72, years=8, seed=0):
    """Twelve states, of which the first few are all treated from 1994."""
    data = make_panel(seed, firms, years, fill=1.0).with_columns(state=pl.col("firm") % 12)
    is_treated = pl.col("state") < treated_states
    return data.with_columns(
        rel=pl.when(is_treated).then(pl.col("year") - 1994).otherwise(-1),
        law=is_treated & (pl.col("year") >= 1994),
    )


@pytest.mark.parametrize(
    ("outcome", "model"),
    [("rating", "ologit"), ("y", "tobit"), ("flag", "probit"), ("count", "poisson")],
)
def test_a_dummy_for_one_cluster_is_degenerate_in_every_likelihood(outcome, model, batching):
    data = events().with_columns(one=pl.col("state") == 0, half=pl.col("state") < 6)
    found = panelse.fit(data, f"{outcome} ~ x + one + half", model=model, cluster="state")
    assert blank(found, "cluster:state") == ["one"]


@pytest.mark.parametrize("written", ["| firm + year", "+ C(firm) + C(year)"])
def test_margins_are_judged_alike_with_absorbed_and_written_effects(written):
    found = panelse.fit(
        events(treated_states=1),
        f"count ~ law + x {written}",
        model="poisson",
        margins=True,
        cluster="state",
        keep="law,x",
    )
    assert blank(found, "cluster:state") == ["law"]


@pytest.fixture
def thinned(monkeypatch):
    """Thins even a small sample, and lists the terms that then still took all the rows."""
    monkeypatch.setattr(thinning, "_NUMBERS", 15_000)
    monkeypatch.setattr(thinning, "_GROUPS", 150)
    doubted, original = [], check._Check._from_all_rows

    def counting(self, terms, dimension, least):
        doubted.extend((self.context.derived.terms[term], *dimension) for term in terms)
        return original(self, terms, dimension, least)

    monkeypatch.setattr(check._Check, "_from_all_rows", counting)
    return doubted


@pytest.mark.parametrize("effects", [*EFFECTS, "+ C(year) + C(ind)"])
@pytest.mark.parametrize("is_streamed", [False, True])
def test_thinned_rows_never_change_a_verdict(effects, is_streamed, thinned, monkeypatch):
    if is_streamed:
        monkeypatch.setenv("PANELSE_BATCH_ROWS", "5000")
        monkeypatch.setenv("PANELSE_HELD_BYTES", "0")
    data = random_design(4, firms=2_000).with_columns(
        outlier=pl.col("z") + 1e3 * (pl.int_range(pl.len()) == 5),
        law=(pl.col("state") == 2) & (pl.col("year") > 1992),
    )
    formula = f"y ~ x + b + c + d + outlier + law {effects}"
    options = {"se": "cluster:firm,cluster:year,cluster:state", "weights": "w"}
    found = figures(panelse.fit(data, formula, **options))
    assert ("x", "firm") not in thinned and ("outlier", "firm") in thinned
    assert ("C(year)[1991]", "year") not in thinned
    monkeypatch.setattr(thinning, "_WORTH_THINNING", 1e9)
    close(found, figures(panelse.fit(data, formula, **options)))
    assert ("x", "firm") in thinned and np.isnan(found).any()


def test_each_column_is_left_out_or_kept_as_the_manual_says():
    gone = "cluster:year cluster:firm+year thompson:2 chs:2 dk:2 cr2:year bootstrap:year"
    gone += " cluster-max:year wild-serial"
    kept = "ols white nw:2 hh:2 cluster:firm cr2:firm cluster-max:firm+year dka:2 jackknife:firm"
    options = {"entity": "firm", "time": "year", "reps": 49, "keep": "C(rel*"}
    found = panelse.fit(events(), EVENT, se=[*gone.split(), *kept.split()], **options)
    printed = panelse.fit(events(), EVENT, se=kept.split(), keep_degenerate=True, **options)
    for method in gone.split():
        rows = found.tidy().filter(method=method)
        assert rows["estimate"].is_finite().all() and len(rows) == 7
        for column in ("std_error", "statistic", "p_value", "conf_low", "conf_high"):
            assert rows[column].is_null().all(), (method, column)
    for method in kept.split():
        close(figures(found, method), figures(printed, method))
        assert np.isfinite(figures(found, method)).any()
    (note,) = (note for note in found.notes if "degenerate" in note)
    assert "by year is degenerate for 7 terms of C(rel, ref=-1)" in note
    assert "under hh:2 is too small" in note and "Go by cluster:firm" in note
    assert not [note for note in found.notes if "persist" in note or "negative" in note]


def test_one_treated_state_also_loses_the_largest_variance_and_dka():
    options = {"cluster": "state,year", "se": "cluster-max,dka,wild:state", "reps": 99}
    found = panelse.fit(events(treated_states=1), "y ~ law + x | firm + year", **options)
    assert blank(found, "cluster-max:state+year") == blank(found, "dka:2") == ["law"]
    assert blank(found, "wild:state") == []
    assert not [note for note in found.notes if "effective clusters" in note]


@pytest.mark.parametrize("options", [{"keep_degenerate": True}, {"like": "fixest"}])
def test_the_numbers_can_be_kept_with_the_note_and_vcov_is_always_whole(options):
    shared = {"se": "cluster:year", "ssc": "min", "psd": "blank"}
    plain, kept = (panelse.fit(events(), EVENT, **shared, **it) for it in ({}, options))
    close(figures(kept), np.sqrt(plain.vcov("cluster:year").diagonal()))
    assert any("under cluster:year is too small" in note for note in kept.notes)


def test_a_cell_that_is_left_out_does_not_fail_strict_and_a_hidden_one_gets_no_note():
    formula, options = "y ~ x + C(year)", {"cluster": "firm,year", "strict": True}
    assert len(blank(panelse.fit(events(), formula, **options), "cluster:firm+year")) == 8
    assert "degenerate" not in " ".join(panelse.fit(events(), formula, keep="x", **options).notes)


@pytest.mark.parametrize(
    ("data", "formula", "cluster"),
    [
        (SAMPLE, "roa ~ lnhhi + pb + db + market_roa", "firm,year"),
        (SAMPLE, "roa ~ lnhhi + pb | firm + year", "firm,year"),
        (events(), "y ~ x + C(state < 3) + C(year > 1993)", "state,year"),
        (events(treated_states=2), "y ~ law + x | firm + year", "state,year"),
        (events(treated_states=10), "y ~ law + x | firm + year", "state,year"),
        (events(treated_states=10), EVENT, "state"),
        (ADOPTION, "cash ~ sunab(law, year) + size | firm + year", "firm"),
    ],
)
def test_sound_designs_raise_no_alarm(data, formula, cluster):
    found = panelse.fit(data, formula, cluster=cluster, se="cluster-max")
    assert np.isfinite(figures(found)).all() and "degenerate" not in " ".join(found.notes)


def test_the_samples_att_has_only_whites_t_and_that_by_firm():
    found = panelse.fit(
        ADOPTION, "cash ~ sunab(law, year) + size | firm + year", cluster="firm,year"
    )
    rows = found.tidy().filter(term="ATT").drop_nulls("statistic")
    assert rows["method"].to_list() == ["white", "cluster:firm"]
    assert found.tidy().filter(term="size")["statistic"].is_finite().all()


def test_a_base_level_of_one_cluster_is_named_and_a_contrast_without_it_stands():
    data = events().with_columns(group=(pl.col("state") + 3) // 4)
    options = {"cluster": "state", "estimate": "gap = `C(group)[2]` - `C(group)[1]`"}
    found = panelse.fit(data, "y ~ C(group)", **options)
    assert {"C(group)[1]", "Intercept"} <= set(blank(found, "cluster:state"))
    assert "gap" not in blank(found, "cluster:state")
    assert "The base level of C(group) lies in one cluster: give ref=" in found.notes[0]
    moved = panelse.fit(data, "y ~ C(group, ref=1)", cluster="state")
    assert blank(moved, "cluster:state") == ["C(group, ref=1)[0]"]
    assert "ref= a level" not in moved.notes[0]


@pytest.mark.parametrize("method", ["cluster:state", "cluster-max:state", "cr2:state"])
def test_a_test_has_no_result_if_a_term_or_their_combination_is_degenerate(method):
    """a and b each compare one large state with ten small ones, but a − b compares the two."""
    data = events(firms=240).filter((pl.col("state") < 2) | (pl.col("firm") < 112))
    data = data.with_columns(a=pl.col("state") == 0, b=pl.col("state") == 1)
    found = panelse.fit(data, "y ~ a + b + x", se=method, test=["a = b", "a = x"])
    assert blank(found, method)[:-2] == []
    assert np.isnan(figures(found, field="statistic")[-2:]).tolist() == [True, False]
    found = panelse.fit(events(1), "y ~ law + x | firm + year", se=method, test="law = 1000*x")
    assert np.isnan(figures(found, field="statistic")).tolist() == [True, False, True]
    assert any(note.startswith("No test") and "degenerate" in note for note in found.notes)


def test_differences_first_stages_and_summaries_are_covered():
    data = events(treated_states=1).with_columns(big=pl.col("firm") % 24 < 12)
    found = panelse.fit(
        data, "y ~ law + x | firm + year", cluster="state", by="big", difference=True
    )
    rows = found.tidy().filter(method="cluster:state", group="difference")
    assert rows["std_error"].is_null().to_list() == [True, False]
    found = panelse.fit(data, "y ~ x | firm + year | endog ~ law", cluster="state")
    assert any("first-stage F) under cluster:state" in note for note in found.notes)
    options = {"by": "one", "let": "one = state == 0", "difference": True, "cluster": "state"}
    left, kept = (panelse.summary(data, "y", keep_degenerate=it, **options) for it in (False, True))
    assert left.tidy().filter(group="difference")["p_value"].to_list() == [None]
    assert kept.tidy().filter(group="difference")["p_value"].is_finite().all()
    assert all("by state is degenerate" in " ".join(it.notes) for it in (left, kept))


def test_the_outcome_the_order_of_rows_and_the_ids_play_no_part():
    data, formula = random_design(1), "y ~ a + b + c + d | firm + year"
    options = {"se": "cluster:firm,cluster:state,cluster:year"}
    expected = np.isnan(figures(panelse.fit(data, formula, **options)))
    other = data.reverse().with_columns(
        y=special.expit(data["z"].to_numpy()) * 1e6,
        firm=pl.format("id{}", pl.col("firm") * 37 % 101),
        state=-pl.col("state"),
    )
    assert expected.any()
    assert [*np.isnan(figures(panelse.fit(other, formula, **options)))] == [*expected]


@pytest.mark.parametrize(("cohorts", "is_kept"), [(1, True), (2, True), (4, False)])
def test_wild_stays_only_where_one_or_two_clusters_bear_on_the_term(cohorts, is_kept):
    data = events().with_columns(
        start=pl.when(pl.col("state") < cohorts).then(pl.col("state") + 1993)
    )
    formula, options = "y ~ sunab(start, year) + x | firm + year", {"keep": "ATT", "reps": 49}
    found = panelse.fit(data, formula, se="wild:state,wild:state+year", **options)
    assert (blank(found, "wild:state") == []) == is_kept
    advice = panelse.fit(data, formula, cluster="state,firm", keep="ATT").notes[0]
    assert ("See --se wild:state" in advice) == is_kept and "Go by" not in advice
