"""Data sets in a study file."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf

import panelse
from panelse.steps.reading import Source
from tests.helpers import PANEL, close, make_panel, same_results

DATA = make_panel()
HEAD = '[dataset.a]\nfile = "panel.csv"\n'
TABLE = '[[table]]\ndata = "a"\nformula = "y ~ x"\n'


@pytest.fixture
def run(tmp_path):
    """Runs a study from outside its folder."""
    DATA.write_csv(tmp_path / "panel.csv")

    def run(text, **keywords):
        (tmp_path / "study.toml").write_text(text)
        return panelse.run(tmp_path / "study.toml", **keywords)

    return run


def test_the_stored_study_gives_what_pandas_gives(run, tmp_path):
    rates = pl.DataFrame({"year": range(1990, 2002), "rate": np.sin(range(12))})
    rates.write_csv(tmp_path / "rates.csv")
    result = panelse.run(shutil.copy(Path(__file__).with_name("version-1-datasets.toml"), tmp_path))

    def with_lag(rows, name):
        earlier = rows[["firm", "year", name]].assign(year=rows["year"] + 1)
        return rows.merge(earlier, "left", ["firm", "year"], suffixes=("", "_before"))

    raw = DATA.filter(pl.col("region") < 3).to_pandas()
    middles = raw.groupby("ind")["z"].transform(np.quantile, 0.3, method="averaged_inverted_cdf")
    rows = with_lag(raw.assign(middle=middles), "x").eval("growth = x - x_before")
    rows = with_lag(rows.query("ind != 4").merge(rates.to_pandas()), "growth")
    expected = smf.ols("y ~ growth_before + middle + rate", rows).fit()
    close(result.tidy()["std_error"], np.roll(expected.bse, -1))
    close(pl.read_parquet(tmp_path / "firms.parquet")["middle"], rows["middle"])
    assert pl.read_csv(tmp_path / "selection.csv").drop("change").rows() == [
        (0, "panel.csv", len(DATA), 24),
        (1, "Abroad", len(raw), 24),
        (3, "No industry", len(rows), 20),
        (4, "join('rates.csv', year)", len(rows), 20),
    ]


def test_a_table_takes_its_sets_panel_while_the_columns_exist(run):
    steps = 'steps = ["panel(firm, year)", "rename(id = firm)"]\n'
    table = '[[table]]\ndata = "a"\nformula = "y ~ lag(x)"\n'
    top = 'entity = "gvkey"\ntime = "datadate"\ntime_step = 5\n'
    same_results(run(top + HEAD + steps + table), panelse.fit(DATA, "y ~ lag(x)", **PANEL))
    series = DATA.group_by("year").agg(pl.col("x", "y").mean())
    collapsed = 'steps = ["panel(firm, year)", "collapse(x = mean(x), y = mean(y), by=year)"]\n'
    same_results(run(HEAD + collapsed + table), panelse.fit(series, "y ~ lag(x)", time="year"))
    with pytest.raises(panelse.DataError, match="one row for each"):
        run(HEAD + steps + table + 'entity = "ind"')


def test_the_inner_of_file_and_data_wins_and_the_tops_reading_keys_stay_with_its_file(run):
    top = 'file = "panel.csv"\nfilter = "ind == 0"\nformula = "y ~ x"\nse = "ols"\n'
    columns = '[[table]]\ndata = "a"\n[[table.column]]\n[[table.column]]\nfile = "panel.csv"\n'
    counts = run(top + HEAD + columns).tidy().filter(term="x")["n_obs"].to_list()
    assert counts == [len(DATA), len(DATA.filter(ind=0))]


def test_a_set_is_built_once_and_only_if_it_is_used(run, monkeypatch):
    reads, read = [], Source.read
    monkeypatch.setattr(Source, "read", lambda *it: reads.append(1) or read(*it))
    unused = '[dataset.unused]\nfile = "absent.csv"\n'
    twice = '[dataset.b]\ndata = "a"\nsteps = ["append(a)"]\n'
    counts = run(HEAD + unused + twice + TABLE + TABLE.replace('"a"', '"b"')).tidy()["n_obs"]
    assert len(reads) == 1 and set(counts) == {len(DATA), 2 * len(DATA)}


def test_a_mistyped_column_in_a_table_is_caught_before_any_set_is_built(run, monkeypatch):
    monkeypatch.setattr(Source, "read", None)
    with pytest.raises(panelse.DataError, match=r"table 1: the data set a has no column 'regoin'"):
        run(HEAD + TABLE + 'se = "cluster:regoin"')


def test_every_kind_of_name_in_a_table_keeps_its_column(run):
    table = """[[table]]
    data = "a"
    formula = "y ~ d + offset(z1) + C(region) + mean(z2, by=flag) | ind[market] | endog ~ z"
    let = { d = "x * count" }
    where = "rating > 0"
    weights = "1 / w"
    se = "cluster:floor(firm / 2)+year"
    """
    on_file = table.replace('data = "a"', 'file = "panel.csv"')
    same_results(run(HEAD + table), run(on_file))


def test_a_study_may_only_save(run, tmp_path):
    run(HEAD + 'steps = ["keep(ind == 1)"]\nsave = "out.csv"')
    assert pl.read_csv(tmp_path / "out.csv").equals(DATA.filter(ind=1))


def test_tables_on_a_set_run_on_dask_workers(run):
    study = HEAD + 'steps = ["let(x = x - mean(x, by=ind))"]\n' + TABLE + 'cluster = "firm"'
    same_results(run(study, workers=1), run(study))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "step = []\n" + TABLE, r"\[dataset.a\]: A data set has no key 'step'.*'steps'"),
        (HEAD + 'data = "a"\n' + TABLE, "both file and data"),
        ("[dataset.a]\n" + TABLE, "needs a file"),
        ("[[dataset]]\n" + TABLE, r"\[dataset.firms\]"),
        (
            '[dataset.a]\ndata = "b"\n[dataset.b]\nfile = "x"\nsteps = ["append(a)"]\n' + TABLE,
            "circle",
        ),
        (HEAD + 'steps = ["join(aa, firm)"]\n' + TABLE, "no data set 'aa'. Did you mean 'a'"),
        (HEAD + TABLE.replace('"a"', '"b"'), "table 1: There is no data set 'b'"),
        (HEAD + '[dataset.b]\ndata = "a"\nfilter = "x > 0"\n' + TABLE, "filter goes with file"),
        (
            '[dataset.a]\nfile = "absent"\nsteps = ["let(a = 1)", "gen(b)"]\n' + TABLE,
            r"a\], step 2: ",
        ),
        (HEAD + '[[table]]\nselection = "a"\nformula = "y ~ x"', "no use for formula"),
        (HEAD + 'save = "panel.csv"\n' + TABLE, "is the input file"),
        (HEAD + 'save = "t.csv"\n' + TABLE + 'output = "t.csv"', "Another output"),
        (HEAD + TABLE + 'output = "panel.csv"', "is the input file"),
    ],
)
def test_a_mistake_names_its_place(text, message, run):
    with pytest.raises(panelse.UsageError, match=message):
        run(text)


def test_a_saved_set_waits_for_the_tables(run, tmp_path):
    (tmp_path / "out.csv").write_text("earlier")
    with pytest.raises(panelse.DataError, match="No rows"):
        run(HEAD + 'save = "out.csv"\n' + TABLE + 'where = "x > 99"')
    assert (tmp_path / "out.csv").read_text() == "earlier"
