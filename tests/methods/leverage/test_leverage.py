"""The shortcuts of hc2, hc3, cr2 and both jackknives, against explicit dummies and plain refits."""

import json
import math
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

import panelse
from panelse.fixed_effects import elimination
from panelse.methods.leverage import residuals as leverage
from panelse.methods.resampling.jackknife import default_blocks
from tests.helpers import PANEL, close, dummies, figures, make_panel, matrix

# Unbalanced, with repeated cells, a missing year, and a dummy that only three firms ever have.
DATA = make_panel(3, firms=26, years=11, fill=0.75, repeats=0.2, gap=4).with_columns(
    sparse=1.0 * ((pl.col("firm") < 103) & (pl.col("year") % 2 == 0)),
    cell=pl.col("ind") * 10_000 + pl.col("year"),
    half=pl.col("firm") % 2,
)
TERMS = ("x", "sparse")
EFFECTS = {
    "": [],
    "| firm": ["firm"],
    "| year": ["year"],
    "| firm + year": ["firm", "year"],
    "| firm + ind^year": ["firm", "cell"],
    "| firm + year + region": ["firm", "year", "region"],
    "| ind[z] + year": ["ind", "year", "ind*z"],
}


class Explicit:
    """Weighted least squares with every dummy written out."""

    def __init__(self, effects, data=DATA, terms=TERMS):
        columns = [matrix(data, *terms)]
        for effect in EFFECTS[effects]:
            name, _, slope = effect.partition("*")
            columns.append(dummies(data, name) * (data[slope].to_numpy()[:, None] if slope else 1))
        root = np.sqrt(data["w"].to_numpy())
        self.x, self.y = np.hstack(columns) * root[:, None], data["y"].to_numpy() * root
        inverse = np.linalg.pinv(self.x, 1e-10)
        self.influence, self.maker = inverse[: len(terms)], np.eye(len(root)) - self.x @ inverse
        self.b, self.e = self.influence @ self.y, self.maker @ self.y

    def jackknife(self, groups):
        left = [groups != group for group in np.unique(groups)]
        refits = [np.linalg.lstsq(self.x[it], self.y[it], 1e-10)[0][: len(self.b)] for it in left]
        return (len(left) - 1) / len(left) * np.sum((np.array(refits) - self.b) ** 2, axis=0)

    def clustered(self, groups):
        sums = (self.influence * self.e) @ (groups[:, None] == np.unique(groups))
        return np.sum(sums**2, axis=1)

    def cr2(self, groups):
        """Standard errors and degrees of freedom."""
        p = np.zeros((len(np.unique(groups)), *self.influence.shape))
        for own, rows in zip(p, (groups == group for group in np.unique(groups)), strict=True):
            values, vectors = np.linalg.eigh(self.maker[np.ix_(rows, rows)])
            root = (vectors * np.where(values > 1e-10, values, np.inf) ** -0.5) @ vectors.T
            own[:, rows] = self.influence[:, rows] @ root
        s = [each @ self.maker @ each.T for each in p.transpose(1, 0, 2)]
        df = [np.trace(it) ** 2 / np.sum(it**2) for it in s]
        return np.sqrt(np.sum((p @ self.e) ** 2, axis=0)), df


def fit(effects, se, data=DATA, terms=TERMS, **options):
    formula = f"y ~ {' + '.join(terms)} {effects}"
    return panelse.fit(
        data, formula, se=se, weights="w", keep=terms, keep_singletons=True, **PANEL, **options
    )


def codes(*names, data=DATA):
    return np.unique(data.select(names).to_numpy(), axis=0, return_inverse=True)[1]


@pytest.fixture(params=["at once", "in pieces"])
def pieces(request, monkeypatch):
    """Large clusters go a few rows at a time, and effects fall into several blocks."""
    if request.param == "in pieces":
        monkeypatch.setattr(leverage, "_NUMBERS_AT_ONCE", 200)
        monkeypatch.setattr(elimination, "_ONE_BLOCK", 4)
        monkeypatch.setattr(elimination, "_SMALLEST_BLOCK", 4)
        monkeypatch.setenv("PANELSE_BATCH_ROWS", "61")
        monkeypatch.setenv("PANELSE_HELD_BYTES", "0")


@pytest.mark.parametrize("effects", EFFECTS)
def test_hc2_and_hc3_equal_explicit_dummies(effects, pieces):
    model, result = Explicit(effects), fit(effects, "hc2,hc3")
    slack = np.where(model.maker.diagonal() > 1e-10, model.maker.diagonal(), np.inf)
    for power, method in ((1, "hc2"), (2, "hc3")):
        close(figures(result, method), np.sqrt(model.influence**2 @ (model.e**2 / slack**power)))


@pytest.mark.parametrize("effects", EFFECTS)
def test_cr2_and_its_degrees_of_freedom_equal_explicit_dummies(effects, pieces):
    clusters = ("firm", "year", "ind", "region")
    model, result = Explicit(effects), fit(effects, [f"cr2:{it}" for it in clusters], ssc="min")
    for cluster in clusters:
        errors, df = model.cr2(codes(cluster))
        close(figures(result, f"cr2:{cluster}"), errors)
        close(figures(result, f"cr2:{cluster}", "df"), df, 1e-7)


@pytest.mark.parametrize("effects", EFFECTS)
def test_both_jackknives_equal_refits(effects, pieces):
    model = Explicit(effects)
    result = fit(effects, "jackknife:region,jackknife:firm+year,block-jackknife:4")
    firm, year, cell = (
        model.jackknife(codes(*it)) for it in (["firm"], ["year"], ["firm", "year"])
    )
    close(figures(result, "jackknife:region"), np.sqrt(model.jackknife(codes("region"))))
    close(figures(result, "jackknife:firm+year") ** 2, np.max([firm, year, firm + year - cell], 0))

    blocks = codes("year") * 4 // 10
    block, both = model.jackknife(blocks), model.clustered(codes("firm") * 4 + blocks)
    variance = np.max([firm, block, firm + block - both], axis=0)
    df = np.minimum(variance**2 / (block**2 / 3 + (variance - block) ** 2 / 25), 25)
    found = result.tidy().filter(method="block-jackknife:4")
    close(found["std_error"].to_numpy(), np.sqrt(variance))
    close(found["df"].to_numpy(), df)
    close(found["p_value"].to_numpy(), 2 * stats.t.sf(np.abs(model.b) / variance**0.5, df), 1e-7)
    close(found["conf_high"].to_numpy(), model.b + stats.t.ppf(0.975, df) * variance**0.5, 1e-7)


def test_past_the_limits_of_leverage_the_jackknife_takes_another_exact_way(monkeypatch):
    methods = "jackknife:firm,jackknife:year,block-jackknife"
    expected = figures(fit("| firm + year", methods))
    monkeypatch.setattr(leverage, "_WORK", 0)
    close(figures(fit("| firm + year", methods)), expected)
    monkeypatch.setattr("panelse.methods.resampling.base._DUMMIES", 0)
    close(figures(fit("| firm + year", methods)), expected)
    for method in ("hc2", "cr2:year"):
        with pytest.raises(panelse.DataError, match=f"{method} cannot run.*Use"):
            fit("| firm + year", method)


@pytest.mark.parametrize("effects", ["", "| firm + year"])
def test_a_term_that_needs_one_cluster_or_block_has_no_error(effects):
    late = pl.col("year") >= 1998
    data = DATA.with_columns(
        lone=1.0 * (pl.col("firm") == 105) * pl.col("z"), late=late * pl.col("z")
    )
    result = fit(effects, "jackknife:firm+year,block-jackknife:3", data, ("x", "lone", "late"))
    assert np.isnan(figures(result, "jackknife:firm+year")).tolist() == [False, True, False]
    assert np.isnan(figures(result, "block-jackknife:3")).tolist() == [False, True, True]
    assert "block-jackknife:3 gives no standard error for lone and late" in " ".join(result.notes)


def test_the_block_jackknife_serves_a_likelihood_model_with_the_t_distribution():
    def logit(rows):
        return sm.Logit(DATA["flag"].to_numpy()[rows], matrix(DATA, "x")[rows]).fit(disp=0)

    def jackknife(groups):
        changes = [logit(groups != it).params - whole.params for it in np.unique(groups)]
        return (len(changes) - 1) * np.mean(np.square(changes), axis=0)

    whole, blocks = logit(slice(None)), codes("year") * 3 // 10
    cells = codes("firm") * 3 + blocks
    sums = (whole.model.score_obs(whole.params) @ whole.cov_params()).T @ (
        cells[:, None] == np.unique(cells)
    )
    firm, block = jackknife(codes("firm")), jackknife(blocks)
    result = panelse.fit(DATA, "flag ~ x", model="logit", se="block-jackknife", **PANEL)
    close(figures(result) ** 2, np.max([firm, block, firm + block - np.sum(sums**2, 1)], 0), 1e-6)
    (method,) = json.loads(result.to_json())["models"][0]["methods"]
    assert method["vcov"] is None and all(2 <= row["df"] <= 25 for row in method["results"])


def test_on_one_time_series_it_is_the_jackknife_by_block():
    series = DATA.with_columns(t=pl.int_range(pl.len()))
    result = panelse.fit(
        series.reverse(), "y ~ x + sparse", time="t", weights="w", se="block-jackknife:7"
    )
    blocks = np.arange(DATA.height) * 7 // DATA.height
    close(figures(result)[:2] ** 2, Explicit("").jackknife(blocks))
    assert set(figures(result, field="df")) == {6}


def test_the_default_number_of_blocks():
    assert default_blocks(27) == 6  # where floats would give 5
    for periods in range(2, 3_000):
        floor = math.floor(Fraction(round(periods ** (2 / 3) * 10**9), 2 * 10**9) + Fraction(1, 2))
        assert default_blocks(periods) == min(max(1 + floor, 3), periods)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"se": "block-jackknife:1", **PANEL}, "2 blocks or more"),
        ({"se": "block-jackknife:11", **PANEL}, "only 10 periods"),
        ({"se": "block-jackknife", "time": "year"}, "--entity"),
        ({"se": "cr2", "cluster": "firm,year"}, "one dimension"),
        ({"se": "cr2:firm", "model": "poisson"}, "least squares only"),
    ],
)
def test_what_cannot_run_is_refused(options, message):
    with pytest.raises(panelse.PanelseError, match=message):
        panelse.fit(DATA, "count ~ x", **options)


def test_none_of_these_joins_all():
    methods = set(panelse.fit(DATA, "y ~ x | firm", se="all", **PANEL).tidy()["method"])
    assert "hc1" in methods and not any(
        it.startswith(("hc2", "hc3", "cr2", "block")) for it in methods
    )


def test_simulations_name_the_blocks():
    simulated = panelse.simulate("thompson-c", periods=27, se="block-jackknife", reps=2)
    placebo = panelse.placebo(DATA, "y ~ x", se="block-jackknife", reps=2, **PANEL)
    assert set(simulated.tidy()["method"]) == {"block-jackknife:6"}
    assert placebo.tidy().select("method", pl.col("mean_se") > 0).rows() == [
        ("block-jackknife:3", True)
    ]
