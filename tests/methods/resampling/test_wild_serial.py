"""wild-serial against its definition: a refit with explicit dummies for each draw."""

import numpy as np
import polars as pl
import pytest

import panelse
from panelse.methods.resampling import wild_serial
from tests import brute_force as brute
from tests.helpers import close, dummies, figures, make_panel, matrix

OPTIONS = {"cluster": "firm,year", "se": "wild-serial", "reps": 60}


def persistent(repeats=0.0, years=14):
    """Unbalanced, with a year that nobody has, and common shocks that last."""
    data = make_panel(2, firms=16, years=years, repeats=repeats, gap=5).sort("firm", "year")
    shocks = np.sin(data["year"] / 3), np.cos(data["year"] / 2.5)
    loading = 1 + 2 * data["ind"]
    return data.with_columns(x=data["x"] + loading * shocks[0], y=data["y"] + loading * shocks[1])


@pytest.fixture
def drawn(monkeypatch):
    """Each term's signs as draws × cells, with the correlation and the share that made them."""
    found, original = [], wild_serial.signs

    def recording(random, count, cells, correlation, share):
        signs = original(random, count, cells, correlation, share)
        found.append((signs[:, np.unique(cells.cell, return_index=True)[1]], correlation, share))
        return signs

    monkeypatch.setattr(wild_serial, "signs", recording)
    return found


def andrews_ratio(scores, year):
    years = np.unique(year)
    sums = scores.T @ (year[:, None] == years)
    before, after = (it[:, np.diff(years) == 1] for it in (sums[:, :-1], sums[:, 1:]))
    rho = np.sum(before * after, axis=1) / np.sum(before**2, axis=1)
    return np.sum(rho**2 / (1 - rho) ** 4) / np.sum((1 - rho**2) ** 2 / (1 - rho) ** 4)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", ["", "firm + year", "firm + region", "firm[z1] + year"])
def test_each_step_is_that_of_refits_under_the_null(effects, weights, drawn, batching):
    data = persistent(repeats=0.6)
    firm, year, y = (data[name].to_numpy() for name in ("firm", "year", "y"))
    w = data["w"].to_numpy() if weights else np.ones(len(y))
    x, root = matrix(data, "x", "z", constant=not effects), np.sqrt(w)[:, None]
    absorbed = [dummies(data, name) for name in ("firm", "year", "region") if name in effects]
    absorbed += [dummies(data, "firm") * matrix(data, "z1", constant=False)] * ("z1" in effects)
    absorbed = np.hstack([np.empty((len(y), 0)), *absorbed])

    def residuals(values, on):
        return values - on @ np.linalg.lstsq(on * root, values * root, 1e-10)[0]

    def fit(outcome, method, lags):
        demeaned = residuals(np.column_stack([x, outcome]), absorbed)
        b, bread, scores = brute.least_squares(demeaned[:, :-1], demeaned[:, -1], w)
        pairs = brute.same(firm) if lags is None else None
        if pairs is None:
            pairs = brute.pair_weights(method, lags, firm, year, "none", 1)
        return b[0], brute.sandwich(bread, scores, pairs)[0, 0], scores

    periods, formula = len(set(year)), f"y ~ x + z {'|' * bool(effects)} {effects}"
    memory = (andrews_ratio(fit(y, "cluster", None)[2], year) * periods) ** (1 / 3)
    lags = round(1.8171 * memory) - 1
    b, variance, _ = fit(y, "chs", lags)
    d, f = np.sqrt(fit(y, "dk", lags)[1]) / periods, np.sqrt(fit(y, "cluster", None)[1]) / 16

    found = (
        panelse.fit(data, formula, weights=weights, level=0.8, **OPTIONS).tidy().row(0, named=True)
    )
    signs, correlation, share = drawn[0]
    close(
        [found["std_error"], correlation, share], [variance**0.5, np.exp(-1 / memory), d / (d + f)]
    )
    assert lags > 0
    cell = np.unique(firm * 10_000 + year, return_inverse=True)[1]

    def p_value(null):
        restricted = residuals((y - null * x[:, 0])[:, None], np.hstack([x[:, 1:], absorbed]))[:, 0]
        refits = (fit(own[cell] * restricted, "thompson", lags) for own in signs)
        t = np.array([slope / np.sqrt(it) for slope, it, _ in refits if it > 0])
        return 2 * min(
            np.mean(t < (b - null) / variance**0.5), np.mean(t > (b - null) / variance**0.5)
        )

    close(found["p_value"], p_value(0.0))
    assert p_value(found["conf_low"] - 1e-6) <= 0.2 < p_value(found["conf_low"] + 1e-6)


def test_the_signs_follow_a_chain_over_the_calendar(drawn):
    """Two cells agree through their periods' chain, or else through their entity's own sign."""
    data = persistent()
    panelse.fit(data, "y ~ x - 1", **{**OPTIONS, "reps": 20_000})
    signs, (_, correlation, share) = np.vstack([it[0] for it in drawn]), drawn[0]
    firm, year = data["firm"].to_numpy(), data["year"].to_numpy()
    expected = share**2 * correlation ** np.abs(year[:, None] - year)
    expected += (1 - share) ** 2 * brute.same(firm)
    np.fill_diagonal(expected, 1)
    assert 0.3 < correlation < 1 and 0.3 < share < 0.9
    np.testing.assert_allclose(signs.T @ signs / len(signs), expected, atol=0.04)


def test_the_order_of_rows_the_threads_and_the_other_terms_change_nothing(monkeypatch):
    monkeypatch.setattr(wild_serial, "_AT_ONCE", 2_000)
    data, formula = persistent(), "y ~ x + z | firm"
    expected = panelse.fit(data, formula, threads=1, **OPTIONS).tidy()
    options = {"threads": 3, "estimate": "twice = 2*x", "test": "x = 0", **OPTIONS}
    found = panelse.fit(data.sample(fraction=1, shuffle=True, seed=1), formula, **options).tidy()
    close(found["p_value"], expected["p_value"].gather([0, 1, 0, 0]))
    close(found["conf_low"][:3], expected["conf_low"].gather([0, 1, 0]) * pl.Series([1, 1, 2]))


def test_time_dummies_give_what_absorbed_time_effects_give():
    written, absorbed = (
        panelse.fit(persistent(), f"y ~ x {it}", keep="x", **OPTIONS)
        for it in ("+ C(year)", "| year")
    )
    for field in ("std_error", "p_value", "conf_high"):
        close(figures(written, field=field), figures(absorbed, field=field), 1e-6)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("flag ~ x", {"model": "logit"}, "ordinary least squares only"),
        ("y ~ x | endog ~ z1", {}, "ordinary least squares only"),
        ("y ~ x + C(firm)", {"reps": 10_000_000}, "would take too long"),
        ("y ~ x", {"cluster": "firm"}, "--time"),
    ],
)
def test_what_it_cannot_serve_is_refused(formula, options, message):
    with pytest.raises(panelse.PanelseError, match=message):
        panelse.fit(persistent(), formula, **{**OPTIONS, **options})


def test_simulate_and_placebo_take_it():
    simulated = panelse.simulate("thompson-c", firms=10, periods=10, se="wild-serial", reps=20)
    placebo = panelse.placebo(persistent(), "y ~ x | firm", **{**OPTIONS, "reps": 20})
    for rows in (simulated.tidy(), placebo.tidy()):
        assert set(rows["method"]) == {"wild-serial"}
        assert (rows["rejection_rate"] <= 0.3).all() and (rows["mean_se"] > 0).all()
