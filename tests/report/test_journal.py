"""The rows, headings and notes of a paper's table."""

import json
import re

import numpy as np
import polars as pl
import pyreadstat
import pytest
import statsmodels.formula.api as smf

import panelse
from tests.helpers import SAMPLE, close, make_panel

DATA = make_panel()
JOURNAL = {"layout": "models", "se": "cluster:firm"}


def rows_of(result):
    """Each row's cells under its name, from the Markdown table."""
    lines = [line for line in result.to_markdown().splitlines() if line.startswith("|")]
    rows = [[cell.strip().replace("\\", "") for cell in line[1:-1].split(" | ")] for line in lines]
    return {row[0]: row[1:] for row in rows}


def test_chosen_figures_equal_statsmodels_and_come_in_the_order_asked():
    result = panelse.fit(
        DATA, "y ~ x | firm", weights="w", stats="rmse,mean,adj_r2,n", digits=8, **JOURNAL
    )
    frame, rows = DATA.to_pandas(), rows_of(result)
    expected = smf.wls("y ~ x + C(firm)", frame, weights=frame.w / frame.w.mean()).fit()
    assert list(rows)[-4:] == ["Root MSE", "Outcome mean", "Adjusted R²", "Observations"]
    close(float(*rows["Root MSE"]), expected.scale**0.5, 1e-7)
    close(float(*rows["Outcome mean"]), np.average(frame.y, weights=frame.w), 1e-7)
    assert rows["Adjusted R²"] == [f"{expected.rsquared_adj:.3f}"]


def test_the_outcomes_mean_is_not_net_of_an_offset():
    result = panelse.fit(DATA, "y ~ x + offset(w)", stats="mean", **JOURNAL)
    assert rows_of(result)["Outcome mean"] == [f"{DATA['y'].mean():.4f}"]


def test_both_layouts_show_the_adjusted_r2_and_take_stats():
    assert "Adjusted R²" in panelse.fit(DATA, "y ~ x").to_text()
    assert "Adjusted R²" in rows_of(panelse.fit(DATA, "y ~ x", **JOURNAL))
    footer = panelse.fit(DATA, "y ~ x", stats="mean,n").to_text().splitlines()[-1]
    assert footer == f" Outcome mean {DATA['y'].mean():.4f} · {DATA.height} rows"


def test_hidden_controls_and_dummies_leave_a_row():
    result = panelse.fit(
        DATA,
        ["y ~ x", "y ~ x + z + C(year)", "y ~ x + controls"],
        set={"controls": "z + z1"},
        drop="controls,C(year)",
        label={"controls": "Firm controls"},
        **JOURNAL,
    )
    assert rows_of(result)["Firm controls"] == ["No", "Some", "Yes"]
    assert rows_of(result)["Year dummies"] == ["No", "Yes", "No"]


def test_printing_options_leave_the_data_formats_as_they_were():
    plain = panelse.fit(DATA, "y ~ x + z", keep="x,z", **JOURNAL)
    dressed = panelse.fit(
        DATA,
        "y ~ x + z",
        keep="z,x",
        stats="mean",
        row={"A": "b"},
        heading="H",
        title="T",
        **JOURNAL,
    )
    assert [name for name in rows_of(dressed) if name in ("x", "z")] == ["z", "x"]
    assert dressed.to_csv() == plain.to_csv() and dressed.tidy().equals(plain.tidy())
    assert json.loads(dressed.to_json())["models"] == json.loads(plain.to_json())["models"]


def test_own_rows_headings_and_conditions(cli):
    ran = cli(
        *("fit", SAMPLE, "roa ~ pb", "roa ~ db", "--layout", "models", "--se", "white"),
        *("--heading", "Small, young", "Old", "--row", "Sample=All,Late", "--title", "Profits"),
        *("--note", "Simulated.", "--where", "year > 1990", "--filter", "firm < 300"),
    )
    assert ran.out.startswith("Profits\n") and ran.out.endswith(" Simulated.\n")
    assert re.search(r"Small, young +Old", ran.out) and re.search(r"Sample +All +Late", ran.out)
    assert {"year > 1990", "firm < 300"} <= set(
        re.findall(r"\w+ [<>] \d+", " ".join(ran.out.split()))
    )
    assert "Rows where x > 0" in panelse.fit(DATA, "y ~ z", where="x > 0").to_text()


@pytest.mark.parametrize(
    "options", [{"row": "A=1,2,3"}, {"heading": ["a", "b", "c"]}, {"stats": "adjr2"}, {"row": "A"}]
)
def test_cells_that_do_not_fit_are_refused(options):
    with pytest.raises(panelse.UsageError, match=f"--{next(iter(options))}"):
        panelse.fit(DATA, ["y ~ x", "y ~ z"], **JOURNAL, **options)


def test_labels_come_from_a_stata_file_only_when_asked(tmp_path):
    labels = {"y": "Profit", "x": "Size", "z": "Age", "ind": "Industry"}
    pyreadstat.write_dta(DATA.to_pandas(), path := str(tmp_path / "a.dta"), column_labels=labels)
    formula = "y ~ x*z + C(ind)"
    rows = rows_of(panelse.fit(path, formula, file_labels=True, label="z=Years", **JOURNAL))
    assert {"Size", "Years", "Size × Years", "Industry = 1"} <= set(rows) and "Age" not in rows
    assert "Size" not in rows_of(panelse.fit(path, formula, **JOURNAL))
    assert "Size" in rows_of(panelse.summary(path, "x", file_labels=True))


def test_table_sets_results_side_by_side_and_says_how_they_differ():
    first = panelse.fit(DATA, "y ~ x", se="white", label="x=Size", heading="Pooled")
    second = panelse.fit(DATA, "flag ~ x", model="logit", se="cluster:firm", weights="w")
    both = panelse.table(first, second, stars=True)
    rows = rows_of(both)
    assert rows["Standard errors"] == ["White", "clustered by firm"]
    assert rows["Estimator"] == ["OLS", "Logit"] and "Size" in rows
    assert "Pooled" in both.to_text() and "(2): Weighted by w." in both.to_text()
    assert both.tidy().equals(pl.concat([first.tidy(), second.tidy()], how="vertical_relaxed"))
    with pytest.raises(panelse.UsageError, match="results of fit"):
        panelse.table(panelse.describe(DATA))


def test_a_comma_parts_headings_unless_it_is_prose():
    assert (
        "(2) Late" in panelse.fit(DATA, ["y ~ x"] * 2, heading="All,Late", **JOURNAL).to_markdown()
    )
    split = panelse.fit(DATA, "y ~ x", by="flag", heading="Small, young", **JOURNAL)
    assert "(2) Small, young, flag=1" in split.to_markdown()


def test_a_clusters_label_reaches_the_legend():
    result = panelse.fit(DATA, "y ~ x", label={"firm": "company"}, **JOURNAL)
    assert "(clustered by company)" in result.to_text()


@pytest.mark.parametrize(("years", "floats"), [(21, 1), (44, 3)])
def test_a_long_float_shrinks_to_its_page_or_continues(years, floats):
    where = f"year < {1964 + years}"
    result = panelse.fit(SAMPLE, "roa ~ C(year)", where=where, title="Long", **JOURNAL)
    source = result.to_latex()
    assert source.count(r"\begin{table}") == floats and source.count(r"\caption") == 1
    assert all(f"({t:.3f})".replace("-", "$-$") in source for t in result.tidy()["statistic"])


def test_latex_rows_read_as_their_numbers():
    result = panelse.fit(DATA, "y ~ x", stars=True, title="R&D: 5%", **JOURNAL)
    source, estimate = result.to_latex(), result.tidy()[0, "estimate"]
    assert rf"x & {estimate:.4f}\sym{{***}} \\" in source and "phantom" not in source
    assert r"\caption{R\&D: 5\%}\label{tab:r-d-5}" in source
    assert r"\begin{table}" not in panelse.fit(DATA, "y ~ x").to_latex()
