"""Samples in which some rows or regressors cannot bear on the estimates."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy.optimize import linprog

import panelse
from panelse.fixed_effects import elimination
from tests.helpers import PANEL, close, dummies, figures, make_panel, matrix, same_results


@pytest.mark.parametrize("model", ["logit", "probit", "poisson"])
@pytest.mark.parametrize("level", [0, 3])
def test_a_level_that_predicts_perfectly_is_dropped_and_named(model, level, batching):
    data = make_panel(firms=40).with_columns(flag=pl.col("flag") * (pl.col("ind") != level))
    options = {"model": model, "cluster": "firm"}
    found = panelse.fit(data, "flag ~ x + C(ind)", **options)
    expected = panelse.fit(data.filter(pl.col("ind") != level), "flag ~ x + C(ind)", **options)
    same_results(found, expected)
    assert f"with C(ind)[{level}], which predicts flag perfectly" in found.notes[0]


@pytest.mark.parametrize(("dummy", "name"), [("y > 4", "= 1"), ("y < 4", "= 0")])
def test_so_is_a_regressor_of_zeros_and_ones(dummy, name, batching):
    found = panelse.fit(make_panel(), f"flag ~ x + I({dummy})", model="logit")
    same_results(found, panelse.fit(make_panel(), "flag ~ x", model="logit", where="y < 4"))
    assert f"I({dummy}) {name}" in found.notes[0]


def test_so_is_a_cell_of_two_factors():
    empty = (pl.col("ind") == 0) & (pl.col("late") == 1)
    data = make_panel(firms=60).with_columns(late=1 * (pl.col("year") > 1995))
    data = data.with_columns(flag=pl.col("flag") * ~empty, cell=10 * pl.col("ind") + pl.col("late"))
    found = panelse.fit(data, "flag ~ x + C(ind) * C(late)", model="logit", keep="x")
    same_results(
        found, panelse.fit(data.filter(~empty), "flag ~ x + C(cell)", model="logit", keep="x")
    )
    assert "C(ind)[0]:C(late)[1]" in found.notes[0]


def test_an_outcome_out_of_range_is_not_dropped_with_its_level():
    data = make_panel().with_columns(flag=pl.when(pl.col("ind") == 1).then(2).otherwise("flag"))
    with pytest.raises(panelse.DataError, match="holds 2"):
        panelse.fit(data, "flag ~ x + C(ind)", model="logit")


def separated_rows(x, y):
    """By one linear programme for each row, on explicit dummies."""
    zero = np.flatnonzero(y == 0)
    limits = {"A_eq": x[y > 0], "b_eq": np.zeros((y > 0).sum()), "bounds": (-1, 1)}
    limits |= {"A_ub": x[zero], "b_ub": np.zeros(len(zero))}
    return [row for row in zero if linprog(x[row], **limits).fun < -1e-7]


def sparse_counts(seed):
    """Three markets, with a few rows of zeros between them."""
    random = np.random.default_rng(seed)
    market = np.repeat([0, 1, 2], 45)
    a, b = (3 * market + random.integers(3, size=135) for _ in range(2))
    bridges = random.choice(135, 4, replace=False)
    b[bridges] = (b[bridges] + 3 * random.integers(1, 3, size=4)) % 9
    x = random.normal(size=135)
    y = random.poisson(np.exp(0.8 + 0.4 * x))
    y[bridges] = 0
    return pl.DataFrame({"a": a, "b": b, "c": random.integers(3, size=135), "x": x, "y": y})


@pytest.mark.parametrize("effects", ["ab", "abc"])
def test_poisson_drops_the_rows_that_effects_separate_together(effects, batching):
    losses = []
    for data in map(sparse_counts, range(6)):
        levels = np.hstack([dummies(data, effect) for effect in effects])
        gone = separated_rows(levels, data["y"].to_numpy())
        left = np.delete(np.arange(data.height), gone)
        x = np.hstack([matrix(data, "x", constant=False), levels])[left]
        expected = sm.GLM(data["y"].to_numpy()[left], x, sm.families.Poisson()).fit(tol=1e-12)
        found = panelse.fit(data, "y ~ x | " + " + ".join(effects), model="poisson", se="ols")
        close(
            found.tidy().select("estimate", "n_obs").row(0), [expected.params[0], len(left)], 1e-6
        )
        losses.append(len(gone))
    assert min(losses) == 0 < max(losses)


@pytest.mark.parametrize("levels", [3_000, 0])
@pytest.mark.parametrize("seed", range(4))
def test_poisson_with_three_strong_effects_equals_plain_dummies(seed, levels, monkeypatch):
    monkeypatch.setattr(elimination, "BLOCK_LEVELS", levels)
    random = np.random.default_rng(seed)
    codes = {
        name: random.integers(size, size=900) for name, size in zip("abc", (50, 12, 8), strict=True)
    }
    x = random.normal(size=900)
    index = 2 + 0.3 * x + sum(random.normal(0, 1.5, 50)[code] for code in codes.values())
    data = pl.DataFrame(codes | {"x": x, "y": random.poisson(np.exp(index))})
    options = {"model": "poisson", "se": "white", "ssc": "none", "keep": "x"}
    same_results(
        panelse.fit(data, "y ~ x | a + b + c", **options),
        panelse.fit(data, "y ~ x + C(a) + C(b) + C(c)", **options),
        1e-6,
    )


def stored_in_32_bits():
    data = make_panel(fill=1).with_columns(a=3 + pl.col("z"), b=9 + pl.col("z1"))
    data = data.with_columns(
        total=pl.col("a") + pl.col("b"),
        price=pl.col("z").truediv(50).exp(),
        shares=pl.col("z1").truediv(50).exp(),
        value=(pl.col("z") + pl.col("z1")).truediv(50).exp(),
        age=pl.col("year") - 1900 - pl.col("firm") / 7,
        near=pl.col("a") + pl.col("b") + 1e-4 * pl.col("z2"),
        squared=pl.col("year") ** 2,
        quarter=2000 + (pl.col("year") - 1990) / 4,
    )
    return data.cast({name: pl.Float32 for name in data.columns if name not in ("firm", "y")})


@pytest.mark.parametrize(
    ("kept", "dropped", "effects"),
    [
        ("a + b", "total", ""),
        ("log(price) + log(shares)", "log(value)", ""),
        ("diff(a) + diff(b)", "diff(total)", ""),
        ("x", "age", "| firm + year"),
    ],
)
def test_what_is_collinear_within_32_bits_is_dropped(kept, dropped, effects, batching):
    data, options = stored_in_32_bits(), {"se": "white,fm,jackknife:firm", **PANEL}
    options["se"] = "white" if effects else options["se"]
    found = panelse.fit(data, f"y ~ {kept} + {dropped} {effects}", **options)
    same_results(found, panelse.fit(data, f"y ~ {kept} {effects}", **options))
    assert any(note.startswith("Dropped as") and dropped in note for note in found.notes)


@pytest.mark.parametrize(
    "terms",
    [
        "year + squared",
        "year + I(year ** 2) + I(year ** 3)",
        "quarter + I(quarter ** 2)",
        "a + b + near",
    ],
)
def test_what_only_looks_so_is_kept(terms):
    data = stored_in_32_bits()
    same_results(*(panelse.fit(it, f"y ~ {terms}") for it in (data, data.cast(pl.Float64))))


@pytest.mark.parametrize(
    ("terms", "is_dropped"),
    [
        ("C(ind, ref=0) - 1", False),
        ("C(ind, ref=0)", True),
        ("C(ind, ref=0):C(region, ref=0)", False),
        ("C(ind, ref=0) * C(region, ref=0)", True),
    ],
)
def test_zeros_in_a_base_level_are_separated_only_if_the_model_can_fit_them(terms, is_dropped):
    is_zero = (pl.col("ind") == 0) & ((pl.col("region") == 1) | ("region" not in terms))
    data = make_panel(firms=60).with_columns(
        y=pl.when(is_zero).then(0).otherwise(1 + pl.col("count"))
    )
    try:
        used = figures(panelse.fit(data, f"y ~ x + {terms}", model="poisson"), field="n_obs")[0]
    except panelse.DataError as error:
        assert "no row of the level '0' is left" in str(error)
        used = data.filter(~is_zero).height
    assert used == len(data.filter(~is_zero) if is_dropped else data)
