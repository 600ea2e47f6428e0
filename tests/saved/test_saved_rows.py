from datetime import date

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import panelse
from tests.helpers import PANEL, close, figures, make_panel, same_results

DATA = make_panel().with_columns(z=pl.when(pl.col("z1") < 1.5).then("z"))


def saved(tmp_path, formula, data=DATA, name="out.parquet", **options):
    result = panelse.fit(data, formula, save=tmp_path / name, **options)
    return result, (pl.read_csv if name.endswith("csv") else pl.read_parquet)(tmp_path / name)


@pytest.mark.parametrize(
    ("formula", "spelled", "options"),
    [
        ("y ~ x + z", "y ~ x + z", {}),
        ("y ~ x * C(region) + z | firm + year", "y ~ x * C(region) + z + C(firm) + C(year)", {}),
        ("y ~ z | ind[x] + year", "y ~ z + C(ind) * x + C(year)", {}),
        ("count ~ z | ind + year", "count ~ z + C(ind) + C(year)", {"model": "poisson"}),
        ("flag ~ z | ind", "flag ~ z + C(ind)", {"model": "probit"}),
        ("flag ~ z", "flag ~ z", {"model": "logit"}),
    ],
)
def test_predictions_are_those_of_statsmodels(formula, spelled, options, tmp_path, batching):
    _, rows = saved(tmp_path, formula, where="w < 2.5", **options)
    used = (DATA["w"] < 2.5) & DATA["z"].is_not_null()
    theirs = getattr(smf, options.get("model", "ols"))(spelled, DATA.filter(used).to_pandas())
    expected = theirs.fit(disp=0).predict(DATA.to_pandas()).to_numpy()
    assert rows.select(DATA.columns).equals(DATA) and (rows["in_sample"] == used).all()
    close(rows["fitted"].to_numpy(), expected, 1e-6)
    close(rows["residual"].to_numpy(), DATA[formula.split()[0]].to_numpy() - expected, 1e-5)


def test_the_first_effect_carries_the_constant(tmp_path, batching):
    result, rows = saved(tmp_path, "y ~ x + offset(w) | year + firm", where="firm > 100")
    used, slope = rows.filter(in_sample=1), figures(result, field="estimate")[0]
    close(used["fitted"], slope * used["x"] + used["w"] + used["effect_year"] + used["effect_firm"])
    close(used["fitted"] + used["residual"], used["y"])
    assert abs(used["effect_firm"].mean()) < 1e-12 and abs(used["residual"].mean()) < 1e-12
    unseen = rows.filter(firm=100)
    assert unseen["fitted"].is_null().all() and not unseen["effect_year"].has_nulls()
    assert not result.notes
    assert "not unique" in saved(tmp_path, "y ~ x | firm + ind^year")[0].notes[-1]


def test_the_means_of_a_tobit_and_an_ordered_logit(tmp_path):
    result, rows = saved(tmp_path, "y ~ x", model="tobit", right=2.0, se="ols")
    slope, log_sigma, constant = figures(result, field="estimate")
    latent = stats.norm(constant + slope * DATA[0, "x"], np.exp(log_sigma))
    close(rows[0, "fitted"], latent.expect(lambda y: np.clip(y, 0, 2)), 1e-5)
    result, rows = saved(tmp_path, "rating ~ x", model="ologit", se="ols")
    slope, *cuts = figures(result, field="estimate")
    shares = np.diff([0, *stats.logistic.cdf(np.array(cuts) - slope * DATA[0, "x"]), 1])
    close(rows[0, "fitted"], shares @ np.arange(4))


def test_lets_are_saved_for_the_rows_that_filter_keeps(tmp_path, batching):
    lets, rest = {"size": "log(w)", "before": "lag(x)"}, DATA.filter(pl.col("ind") > 0)
    result, rows = saved(tmp_path, "y ~ size", let=lets, filter="ind > 0", prefix="m_", **PANEL)
    earlier = rest.select("firm", pl.col("year") + 1, before="x")
    expected = rest.join(earlier, ["firm", "year"], "left", maintain_order="left")
    assert rows.columns[DATA.width :] == [
        "m_size",
        "m_before",
        "m_fitted",
        "m_residual",
        "m_in_sample",
    ]
    close(rows["m_before"].to_numpy(), expected["before"].to_numpy())
    same_results(result, panelse.fit(rest, "y ~ log(w)"))


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_the_saved_file_reads_back_without_the_inputs_flags(name, tmp_path):
    data = DATA.select(
        gvkey=pl.col("firm").cast(str).str.zfill(6),
        cusip=pl.col("firm").cast(str) + "E10",
        day=pl.date("year", 2, 1).dt.strftime("%d/%m/%Y"),
        remark=pl.lit("=1+1"),
        y="y",
        x="x",
        z=pl.col("z").fill_null(-99) * 1,
    )
    data.write_csv(source := tmp_path / "in.csv", separator=";", decimal_comma=True)
    flags = {"na": "-99", "date_format": "%d/%m/%Y", "decimal": "comma"}
    result = panelse.fit(source, "y ~ x", save=tmp_path / name, **flags)
    assert any("apostrophe" in note for note in result.notes) == (name == "out.csv")
    options = {"cluster": "cusip,day", "where": "gvkey != '000101' & day >= '1992-02-01'"}
    same_results(
        panelse.fit(tmp_path / name, "y ~ lag(z)", **options),
        panelse.fit(source, "y ~ lag(z)", **options, **flags),
    )


def test_what_the_next_command_would_misread_is_not_saved(tmp_path):
    rows = "".join(f"{i},5;{i * i};1,23{i};-99\n" for i in range(6)) + "7,5;1;n.m.;1\n"
    (source := tmp_path / "in.csv").write_text(f"Missing: -99\n\ny;x;odd;coded\n{rows}")
    with pytest.raises(panelse.DataError, match="--na=-99"):
        saved(tmp_path, "y ~ x", source)
    result, rows = saved(tmp_path, "y ~ x", source, na="-99")
    assert "odd" not in rows and "'odd'" in result.notes[-1] and rows["coded"].null_count() == 6


def test_a_32_bit_float_reads_back_from_csv_and_a_list_is_left_out(tmp_path):
    data = DATA.with_columns(pl.col("x").cast(pl.Float32), odd=[1], day=date(2001, 1, 1))
    result, rows = saved(tmp_path, "y ~ x", data, "out.csv")
    assert (rows["x"] == data["x"].cast(pl.Float64)).all() and "'odd'" in result.notes[-1]


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (["--let", "fitted = 1"], 2, "fitted"),
        (["--prefix", "a_"], 1, "'a_residual'"),
        (["--where", "z > 0", "--strict"], 1, "--strict"),
        (["y ~ z"], 2, "one formula"),
        (["--keep", "nothing"], 2, "--keep"),
        (["-o", "plot.png", "--drop", "*"], 2, "plot"),
        (["-o", "out.csv"], 2, "both"),
        (["--save", "in.csv"], 2, "input file"),
    ],
)
def test_a_run_that_fails_saves_nothing(flags, code, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.with_columns(a_residual=1).write_csv("in.csv")
    (tmp_path / "out.csv").write_text("earlier")
    ran = cli("fit", "in.csv", "y ~ x", "--save", "out.csv", *flags)
    assert ran.code == code and message in ran.err
    assert (tmp_path / "out.csv").read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2
