"""A row outside the sample gets a fitted value if, and only if, the fit determines one."""

import numpy as np
import polars as pl
import pytest

import panelse
from tests.helpers import PANEL, close, dummies, figures, make_panel, matrix

DATA = make_panel(firms=16, years=10, fill=0.9).with_columns(
    post=1.0 * (pl.col("year") > 1997),
    sum=pl.col("x") + pl.col("z") + (pl.col("year") == 1999),
    stuck=pl.when((pl.col("firm") == 103) & (pl.col("year") < 1997)).then(0.5).otherwise("z"),
    island=pl.when(pl.col("year") < 1997).then(pl.col("firm") % 2).otherwise(pl.col("region") % 2),
)


@pytest.fixture
def saved(tmp_path):
    def save(formula, data=DATA, **options):
        panelse.fit(data, formula, save=tmp_path / "rows.parquet", **options)
        return pl.read_parquet(tmp_path / "rows.parquet")

    return save


FIRMS = dummies(DATA, "firm")
DESIGNS = {
    "y ~ x + post": matrix(DATA, "x", "post"),
    "y ~ x + z + sum": matrix(DATA, "x", "z", "sum"),
    "y ~ x + z + sum | firm": np.hstack([matrix(DATA, "x", "z", "sum"), FIRMS]),
    "y ~ x + island | firm": np.hstack([matrix(DATA, "x", "island"), FIRMS]),
    "y ~ x | firm + island": np.hstack([matrix(DATA, "x", "island"), FIRMS]),
    "y ~ x | firm[stuck]": np.hstack(
        [matrix(DATA, "x"), FIRMS, FIRMS * DATA[["stuck"]].to_numpy()]
    ),
    "y ~ 1 | firm + island": np.hstack([matrix(DATA, "island"), FIRMS]),
}


@pytest.mark.parametrize("formula", DESIGNS)
def test_a_row_is_predicted_where_the_samples_rows_span_it(formula, saved, batching):
    x, inside = DESIGNS[formula], DATA["year"].to_numpy() < 1997
    inverse = np.linalg.pinv(x[inside], 1e-10)
    is_spanned = np.abs(x - x @ inverse @ x[inside]).max(axis=1) < 1e-8
    assert is_spanned[~inside].any() and not is_spanned.all()
    expected = np.where(is_spanned, x @ inverse @ DATA["y"].to_numpy()[inside], np.nan)
    close(saved(formula, where="year < 1997")["fitted"].to_numpy(), expected, 1e-6)


@pytest.mark.parametrize(("model", "outcome"), [("logit", "flag"), ("poisson", "count")])
@pytest.mark.parametrize("value", [0, 1])
def test_rows_that_a_dummy_predicts_perfectly_get_no_fitted_value(model, outcome, value, saved):
    is_certain = (pl.col(outcome) == 0) & (pl.col("z") > 0.5)
    data = DATA.with_columns(d=pl.when(is_certain).then(value).otherwise(1 - value))
    rows = saved(f"{outcome} ~ x + d", data, model=model)
    assert rows["fitted"].is_null().equals(rows["d"] == value)


def test_under_by_each_row_gets_its_own_groups_fit(saved, batching):
    data = DATA.with_columns(pl.when(pl.col("z") > -1.5).then("island"))
    options = {"where": "year < 1999", **PANEL}
    rows = saved("y ~ lag(x) + C(region) | ind", data, by="island", **options)
    for island in (0, 1):
        options["where"] = f"year < 1999 & island == {island}"
        alone = saved("y ~ lag(x) + C(region) | ind", data, **options).filter(island=island)
        for name in ("fitted", "residual", "in_sample", "effect_ind"):
            close(rows.filter(island=island)[name].to_numpy(), alone[name].to_numpy())
    no_group = rows.filter(pl.col("island").is_null())
    assert no_group.height and not no_group["fitted"].count() and not no_group["in_sample"].sum()


def test_fama_macbeth_alone_saves_the_coefficients_that_it_prints(saved):
    b = figures(panelse.fit(DATA, "y ~ x", se="fm", **PANEL), field="estimate")
    close(saved("y ~ x", se="fm,fm-nw:1", **PANEL)["fitted"], matrix(DATA, "x") @ b)
    for formula in ("y ~ x + market", "y ~ x | ind"):
        with pytest.raises(panelse.DataError, match=r"--save.*Add white to --se"):
            saved(formula, se="fm", **PANEL)
        close(saved(formula, se="fm,white", **PANEL)["fitted"], saved(formula)["fitted"])


@pytest.mark.parametrize("offset", ["", " + offset(z)"])
@pytest.mark.parametrize(
    ("model", "outcome"), [("ols", "y"), ("poisson", "count"), ("logit", "flag")]
)
def test_fixed_effects_alone_fit_as_their_dummies_do(model, outcome, offset, saved):
    found = saved(f"{outcome} ~ 1{offset} | ind + year", model=model, cluster="firm,year")
    expected = saved(f"{outcome} ~ C(ind) + C(year){offset}", model=model)
    close(found["residual"], expected["residual"], 1e-6)


@pytest.mark.parametrize("layout", ["methods", "models"])
@pytest.mark.parametrize("format", ["table", "csv", "tidy", "json", "latex", "html"])
def test_fixed_effects_alone_print_their_fit(layout, format, cli, tmp_path):
    DATA.write_csv(path := tmp_path / "data.csv")
    flags = ["--cluster", "firm,year", "--se", "all,jackknife,wild", "--layout", layout]
    ran = cli("fit", path, "y ~ 1 | firm + year", "y ~ x | firm", *flags, "--format", format)
    assert ran.code == 0, ran.err
    if format == "table":
        x = np.hstack([FIRMS, dummies(DATA, "year")])
        y = DATA["y"].to_numpy()
        r2 = 1 - np.var(y - x @ np.linalg.lstsq(x, y)[0]) / np.var(y)
        assert (f"{r2:.2%}" if layout == "methods" else f"{r2:.3f}") in ran.out
