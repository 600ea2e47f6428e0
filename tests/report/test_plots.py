"""What the plots of means, groups, bins and event times draw."""

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

import panelse
from panelse.report.report import contents_of
from tests.helpers import PANEL, SAMPLE, close, make_panel

DATA = make_panel(firms=40).with_columns(big=pl.col("firm") % 2)
NAMED = {"title": "A title", "label": {"y": "Profit", "x": "Size"}}


def drawn(result):
    contents_of(result).draw(figure := Figure())
    return figure.axes, {text.get_text() for text in figure.findobj(Text)}


def bars(panel, number=0):
    return np.array(panel.collections[number].get_segments())[:, :, 1]


def test_means_have_t_intervals_and_a_line_for_each_level():
    result = panelse.summary(DATA, "y", by=["year", "big"], heading=["Small", "Big"], **NAMED)
    (panel,), texts = drawn(result)
    assert {"Small", "Big", "A title", "Profit"} <= texts
    for big, line in enumerate(panel.lines):
        years = DATA.filter(big=big).to_pandas().groupby("year")["y"]
        close(line.get_ydata(), years.mean())
        close(bars(panel, big), [stats.ttest_1samp(y, 0).confidence_interval() for _, y in years])


def test_many_months_are_evenly_spaced_and_make_a_plot_but_no_table(cli, tmp_path, batching):
    path = SAMPLE.with_stem("returns")
    data = pl.read_parquet(path).filter(pl.col("permno") < 10_010)
    (panel,), _ = drawn(panelse.summary(data, "ret", by="month", weights="permno"))
    weighted = pl.col("ret").dot("permno") / pl.col("permno").sum()
    close(panel.lines[0].get_ydata(), data.group_by("month").agg(weighted).sort("month")["ret"])
    assert set(np.diff(panel.lines[0].get_xdata())) == {1}
    data.write_parquet(path := tmp_path / "data.parquet")
    words = ("summary", path, "ret", "--by", "month")
    assert cli(*words, "-o", tmp_path / "means.svg").code == 0
    for more in ((), ("--format", "tidy"), ("-o", tmp_path / "a.png", "-o", tmp_path / "a.tex")):
        assert "a table takes up to 50" in cli(*words, *more).err
    assert not list(tmp_path.glob("a.*"))


def test_each_groups_coefficient_has_the_interval_of_its_own_fit():
    result = panelse.groups(DATA, "y ~ x + z", by="year", keep="x", heading="All firms", **NAMED)
    (panel,), texts = drawn(result)
    fits = [smf.ols("y ~ x + z", rows).fit() for _, rows in DATA.to_pandas().groupby("year")]
    close(bars(panel), [fit.conf_int().loc["x"] for fit in fits])
    assert {"Size", "A title", "All firms"} <= texts and "b_z" not in result.tidy().columns


def test_rolling_windows_run_along_time_with_a_line_for_each_group():
    options = {"by": "firm", "window": 6, "keep": "x", **PANEL}
    (panel,), texts = drawn(panelse.groups(DATA, "y ~ x", where="firm < 102", **options))
    assert {"firm=100", "firm=101"} <= texts and panel.get_xlabel() == "year"
    with pytest.raises(panelse.UsageError, match="up to 12 lines"):
        drawn(panelse.groups(DATA, "y ~ x", **options))


def test_a_binned_scatter_has_a_panel_for_each_model():
    result = panelse.fit(
        DATA, "y ~ x + sw0(z)", binscatter="x", bins=5, heading=["A", "B"], **NAMED
    )
    panels, texts = drawn(result)
    assert [len(panel.lines[1].get_xdata()) for panel in panels] == [5, 5]
    assert {"A", "B", "Size", "Profit", "A title"} <= texts


def test_sunab_draws_its_event_times_and_nothing_else():
    data = DATA.with_columns(cohort=pl.when(pl.col("ind") > 1).then(1992 + pl.col("ind")))
    formula = "y ~ sunab(cohort, year) + x + C(region) | firm + year"
    result = panelse.fit(data, formula, se="cluster:firm", heading="Mine")
    (panel,), texts = drawn(result)
    times = result.tidy().filter(pl.col("term").str.starts_with("sunab"))
    assert panel.lines[1].get_xdata().tolist() == [it for it in range(-6, 8) if it != -1]
    close(bars(panel), times.select("conf_low", "conf_high").to_numpy())
    assert {"Mine", "reference", "event time"} <= texts


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs --by"),
        ({"correlations": True}, "no plot"),
        ({"by": ["year", "big"], "heading": ["A", "B", "C"]}, "big has 2 values"),
    ],
)
def test_a_summary_that_cannot_be_drawn_says_why(options, message):
    with pytest.raises(panelse.UsageError, match=message):
        drawn(panelse.summary(DATA, "y + x", **options))
