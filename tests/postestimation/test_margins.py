"""Margins count everything that a variable moves, and are withheld where the fit cannot say."""

import numpy as np
import polars as pl
import pytest

import panelse
from tests.helpers import PANEL, close, figures, make_panel

DATA = make_panel(firms=30, years=14).with_columns(
    big=1.0 * (pl.col("firm") % 2), age=pl.col("firm") / 50, treated=1.0 * (pl.col("z1") > 0)
)
OUTCOMES = {"logit": "flag", "probit": "flag", "poisson": "count"}


def margins(formula, model="poisson", data=DATA, **options):
    return panelse.fit(data, f"{OUTCOMES[model]} ~ {formula}", model=model, margins=True, **options)


@pytest.mark.parametrize("model", OUTCOMES)
@pytest.mark.parametrize("weights", [None, "w"])
def test_errors_under_fixed_effects_equal_those_with_dummies(model, weights, batching):
    options = {"se": "ols,white,cluster:firm,dk:1", "ssc": "none", "keep": "x,treated", **PANEL}
    found = margins("x * treated | ind + region", model, weights=weights, **options)
    expected = margins("x * treated + C(ind) + C(region)", model, weights=weights, **options)
    for field in ("estimate", "std_error"):
        close(figures(found, field=field), figures(expected, field=field), 1e-6)


@pytest.mark.parametrize("se", ["jackknife:year", "jackknife:firm+year", "block-jackknife"])
def test_resampled_errors_equal_those_with_dummies_and_ignore_the_origin(se):
    options = {"se": se, "keep": "x", **PANEL}
    data = DATA.filter(pl.col("firm") < 115)
    found = margins("x | ind", data=data, **options)
    shifted = margins("x | ind", data=data.with_columns(pl.col("x") + 50), **options)
    close(figures(found), figures(shifted), 1e-6)
    close(figures(found), figures(margins("x + C(ind)", data=data, **options)), 1e-6)


@pytest.mark.parametrize("variable", ["log(w)", "treated"])
@pytest.mark.parametrize("model", OUTCOMES)
def test_an_offset_of_the_same_variable_changes_no_margin(variable, model):
    plain = margins(f"x + {variable}", model)
    offset = margins(f"x + {variable} + offset({variable})", model)
    for field in ("estimate", "std_error"):
        close(figures(offset, field=field), figures(plain, field=field), 1e-6)


@pytest.mark.parametrize(
    ("formula", "withheld", "reason"),
    [
        ("x * big | firm", "big", "absorb its main effect"),
        ("x + x:age | firm", "age", "absorb its main effect"),
        ("x + x:C(ind) | firm", "C(ind)[1]", "absorb its main effect"),
        ("x + x:z | firm[z]", "z", "slopes on it"),
        ("x + w + offset(log(w))", "w", "offset"),
        ("x + I(z > 0) * C(z > 0 & z2 > 0)", "C(z > 0 & z2 > 0)[1]", "empty cell"),
    ],
)
def test_a_margin_that_the_fit_does_not_determine_is_withheld(formula, withheld, reason):
    found = margins(formula, se="white")
    assert "x" in found.terms() and withheld not in found.terms()
    assert any(withheld in note and reason in note for note in found.notes)
    with pytest.raises(panelse.DataError, match="--strict"):
        margins(formula, se="white", strict=True)
    assert np.isfinite(figures(found)).all()


def test_with_no_margin_left_the_run_stops_and_its_advice_works():
    data = DATA.with_columns(post=1.0 * (pl.col("year") > 1996))
    with pytest.raises(
        panelse.DataError, match=r"No marginal effect for big and post.*I\(a \* b\)"
    ):
        margins("big:post | firm + year", data=data)
    assert margins("I(big * post) | firm + year", data=data).terms() == ("I(big * post)",)
