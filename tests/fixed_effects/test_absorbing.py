import json

import numpy as np
import polars as pl
import pyfixest
import pytest

import panelse
from panelse.engine import algebra
from panelse.fixed_effects import elimination, iterative
from tests.helpers import PANEL, close, figures, make_panel, same_results

SE = "ols,white,hc1,cluster:firm+year,thompson:1,nw:2,dka:2"


def with_dummies(effects):
    return " + ".join(f"C({effect.replace('^', '_')})" for effect in effects)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    "effects", [["firm"], ["firm", "year"], ["firm", "ind^year"], ["firm", "year", "region"]]
)
def test_absorbing_equals_explicit_dummies(effects, weights, batching):
    data = make_panel(repeats=0.5).with_columns(ind_year=pl.col("ind") * 10_000 + pl.col("year"))
    # Redundant dummies are not counted in K, so set aside the methods that use it.
    se = SE if "ind^year" not in effects else SE.split(",")[3:]
    options = {"se": se, "ssc": "none", "weights": weights, "keep": "x,z", **PANEL}
    absorbed = panelse.fit(
        data, "y ~ x + z | " + " + ".join(effects), keep_singletons=True, **options
    )
    same_results(absorbed, panelse.fit(data, f"y ~ x + z + {with_dummies(effects)}", **options))


@pytest.mark.parametrize("direct_levels", [3_000, 0])
def test_effects_that_split_the_panel_into_unconnected_parts(direct_levels, monkeypatch, batching):
    monkeypatch.setattr(elimination, "BLOCK_LEVELS", direct_levels)
    data = make_panel(fill=0.9).filter(pl.col("firm") % 3 == pl.col("year") % 3)
    options = {"se": "hc0", "keep": "x", "keep_singletons": True}
    same_results(
        panelse.fit(data, "y ~ x | firm + year", **options),
        panelse.fit(data, "y ~ x + C(firm) + C(year)", **options),
    )


def test_two_way_effects_in_several_dense_pieces(monkeypatch):
    whole = panelse.fit(make_panel(), "y ~ x | firm + year", weights="w")
    monkeypatch.setattr(elimination, "_DENSE_CELLS", 50)
    same_results(whole, panelse.fit(make_panel(), "y ~ x | firm + year", weights="w"))


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cluster", ["firm", "ind", "year", "firm+year"])
def test_matches_pyfixest_with_singletons_and_nesting(cluster, weights, batching):
    data, formula = make_panel(1, firms=90, fill=0.25), "y ~ x + z | firm + year"
    theirs = pyfixest.feols(
        formula, data.to_pandas(), vcov={"CRV1": cluster}, weights=weights, fixef_rm="singleton"
    )
    ours = panelse.fit(data, formula, se=f"cluster:{cluster}", ssc="min", weights=weights)
    model = json.loads(ours.to_json())["models"][0]
    assert model["n_obs"] == theirs._N < data.height
    close(figures(ours), theirs.se(), 1e-5)
    close(
        [model["statistics"][k] for k in ("r2", "within_r2")], [theirs._r2, theirs._r2_within], 1e-5
    )


def test_singletons_are_dropped_until_none_is_left(batching):
    chain = pl.DataFrame({"firm": [1, 2, 2, 3, 3], "year": [1, 1, 2, 2, 1990], "x": 1.0, "y": 2.0})
    core = make_panel().select(chain.columns)
    result = panelse.fit(pl.concat([chain, core]), "y ~ x | firm + year")
    same_results(result, panelse.fit(core, "y ~ x | firm + year"))
    assert "Dropped 5 of" in result.notes[0] and "singletons" in result.notes[0]


@pytest.mark.parametrize("effects", ["firm + year", "firm + year + region"])
def test_an_absorbed_regressor_is_named_and_dropped(effects):
    result = panelse.fit(make_panel(), f"y ~ I(1e6 + ind / 7 + market) + x | {effects}")
    assert (
        result.terms() == ("x",) and "absorbed" in result.notes[0] and "market" in result.notes[0]
    )
    assert np.isfinite(figures(result)).all()


def test_a_solver_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(elimination, "BLOCK_LEVELS", 0)
    monkeypatch.setattr(iterative, "_ITERATIONS", 1)
    with pytest.raises(panelse.DataError, match="did not converge"):
        panelse.fit(make_panel(), "y ~ x | firm + year + region")


@pytest.mark.parametrize("solver", ["blocks", "small pieces", "iterative"])
@pytest.mark.parametrize("effects", ["firm + ind^year", "firm + ind^year + ind^region"])
def test_every_solver_gives_the_numbers_of_one_dense_system(effects, solver, monkeypatch, batching):
    data, options = make_panel(firms=60, repeats=0.5), {"weights": "w", "cluster": "firm"}
    expected = panelse.fit(data, f"y ~ x + z | {effects}", **options)
    monkeypatch.setattr(elimination, "_ONE_BLOCK", 0)
    if solver == "small pieces":
        monkeypatch.setattr(elimination, "_DENSE_CELLS", 200)
    if solver == "iterative":
        monkeypatch.setattr(elimination, "BLOCK_LEVELS", 0)
    same_results(panelse.fit(data, f"y ~ x + z | {effects}", **options), expected)


@pytest.mark.parametrize("dense", [True, False])
def test_effects_that_repeat_one_another_are_counted_out(dense, monkeypatch, batching):
    data = make_panel(firms=40, years=3, fill=1).with_columns(
        job=pl.col("firm") + 7, plant=-pl.col("firm")
    )
    options = {"se": "ols,white,cluster:year,cluster:firm"}
    expected = panelse.fit(data, "y ~ x | firm + year", **options)
    monkeypatch.setattr(elimination, "BLOCK_LEVELS", 3_000 if dense else 0)
    found = panelse.fit(data, "y ~ x | job + firm + year + plant", **options)
    same_results(found, expected)
    assert found.notes[0].startswith("78 levels")
    # Where the usual count leaves some degrees of freedom, it stands.
    assert figures(panelse.fit(data, "y ~ x | job + firm"), "ols", "df") == 120 - 1 - 79


@pytest.mark.parametrize("model", ["ols", "poisson"])
@pytest.mark.parametrize("effects", ["firm[year]", "firm[year, z1] + year", "firm[z1] + ind^year"])
def test_the_largest_effects_slopes_are_solved_exactly(effects, model, monkeypatch, batching):
    data = make_panel(firms=40, years=7, fill=1, repeats=0.3).with_columns(pl.col("count") + 1)
    formula, options = "count ~ x + z", {"model": model, "weights": "w", "se": "cluster:firm"}
    dummies = effects.replace("firm[", "C(firm) * (").replace("]", ")").replace(",", " +")
    dummies = dummies.replace(" + year", " + C(year)").replace("ind^year", "C(ind):C(year)")
    expected = panelse.fit(data, f"{formula} + {dummies}", keep="x,z", ssc="none", **options)
    monkeypatch.setattr(iterative, "_Solver", None)
    same_results(panelse.fit(data, f"{formula} | {effects}", ssc="none", **options), expected, 1e-7)


@pytest.mark.parametrize("converges", [True, False])
@pytest.mark.parametrize(("outcome", "model"), [("I(1e6 + y)", "ols"), ("count", "poisson")])
def test_three_linked_effects_go_to_conjugate_gradients(
    outcome, model, converges, monkeypatch, batching
):
    data = make_panel(firms=120, years=8).with_columns(state=pl.col("firm") % 7)
    formula = f"{outcome} ~ x + z + I(ind / 3) + market | firm + ind^year + state^year"
    options = {"model": model, "weights": "w", "cluster": "firm,year"}
    expected = panelse.fit(data, formula, **options)
    monkeypatch.setattr(elimination, "_ONE_BLOCK", 0)
    monkeypatch.setattr(elimination, "BLOCK_LEVELS", 40)
    if converges:
        monkeypatch.setattr(iterative, "_Solver", None)
    else:
        monkeypatch.setattr(algebra, "_ITERATIONS", 2)
    found = panelse.fit(data, formula, **options)
    same_results(found, expected, 1e-7)
    assert found.terms() == ("x", "z")


def test_effects_that_truly_use_up_the_rows_are_refused():
    with pytest.raises(panelse.DataError, match="No residual degrees"):
        panelse.fit(make_panel(firms=2, years=2, fill=1), "y ~ x | firm + year")
