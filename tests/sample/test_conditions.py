import json

import polars as pl
import pytest

import panelse
from tests.helpers import PANEL, figures, make_panel, same_results


def test_every_where_must_hold(cli, tmp_path):
    (data := make_panel()).write_csv(path := tmp_path / "data.csv")
    conditions = ["year < 1993 | year > 1995", "firm < 110"]
    ran = cli("fit", path, "y ~ x", *(f"--where={it}" for it in conditions), "--format", "json")
    rows = data.filter(~pl.col("year").is_between(1993, 1995), pl.col("firm") < 110)
    document = json.loads(ran.out)
    assert document["models"][0]["n_obs"] == rows.height
    for where in (conditions, document["options"]["where"]):
        same_results(panelse.fit(path, "y ~ x", where=where), panelse.fit(rows, "y ~ x"))


@pytest.mark.parametrize("divisor", ["100", "(50 + 50)", "hundred"])
def test_division_is_exact(divisor, monkeypatch):
    data = pl.DataFrame({"own": range(100), "y": range(100)}).with_columns(
        hundred=100, share=pl.Series([own / 100 for own in range(100)])
    )
    for rows in ("1", "1000"):
        monkeypatch.setenv("PANELSE_BATCH_ROWS", rows)
        result = panelse.fit(data, "y ~ 1", where=f"own / {divisor} == share")
        assert figures(result, field="n_obs")[0] == 100


def test_a_percentage_is_the_number_that_would_be_typed():
    data = pl.DataFrame({"y": range(99), "text": [f"{i / 10}%" for i in range(99)]})
    data = data.with_columns(share=pl.Series([float(f"0.{i:03}") for i in range(99)]))
    assert figures(panelse.fit(data, "y ~ 1", where="text == share"), field="n_obs")[0] == 99


@pytest.fixture
def two_formats(tmp_path):
    """Each firm-year comes twice, the second time with rubbish and with a year of its own."""
    data = make_panel().with_columns(pl.col("x").cast(str), indfmt=pl.lit("INDL"))
    other = data.with_columns(x=pl.lit("n.m."), indfmt=pl.lit("FS"), y=1e6)
    pl.concat([other, data]).write_csv(tmp_path / "data.csv")
    return tmp_path / "data.csv"


def test_filter_acts_before_lags_and_all_else(two_formats, batching):
    formula, conditions = "y ~ lag(x) + winsor(y * z, 0.1)", ["indfmt == 'INDL'", "year / 2 != 997"]
    found = panelse.fit(two_formats, formula, filter=conditions, **PANEL)
    same_results(found, panelse.fit(make_panel().filter(pl.col("year") != 1994), formula, **PANEL))
    with pytest.raises(panelse.DataError, match="--filter"):
        panelse.fit(two_formats, "y ~ lag(z)", where="indfmt == 'INDL'", **PANEL)


def test_the_advice_for_rows_that_a_filter_cannot_judge_keeps_them():
    data = make_panel().with_columns(z=pl.when(pl.col("year") != 1994).then("z"))
    (note,) = panelse.fit(data, "y ~ x", filter="z > 0").notes
    advice = note[note.index("|") :].removesuffix(" to it.").replace("COLUMN", "z")
    found = panelse.fit(data, "y ~ x", filter=f"z > 0 {advice}")
    same_results(found, panelse.fit(data.filter(pl.col("z").fill_null(1) > 0), "y ~ x"))
    assert found.notes == []


@pytest.mark.parametrize(
    "words", [["describe"], ["diagnose", "y ~ x"], ["placebo", "y ~ x", "--reps", "3"]]
)
def test_every_command_that_reads_a_file_filters_it(words, two_formats, cli, tmp_path):
    pl.read_csv(two_formats).filter(indfmt="INDL").write_csv(tmp_path / "clean.csv")
    flags = [*words[1:], "--entity", "firm", "--time", "year", "--format", "tidy"]
    ran = cli(words[0], two_formats, *flags, "--filter", "indfmt == 'INDL'")
    assert (ran.code, ran.out) == (0, cli(words[0], tmp_path / "clean.csv", *flags).out)


def test_an_error_after_a_filter_gives_the_files_own_line(two_formats):
    line = 2 + make_panel()["firm"].index_of(105)
    with pytest.raises(panelse.DataError, match=f"line {line}"):
        panelse.fit(two_formats, "y ~ x", filter="firm == 105")


@pytest.mark.parametrize("condition", ["lag(x) > 0", "winsor(x, 0.1) > 0", "x > 0) | (x < 0"])
def test_a_filter_sees_one_row_only(condition):
    with pytest.raises(panelse.UsageError):
        panelse.fit("no such file", "y ~ x", filter=["y > 0", condition])


def test_rows_that_a_filter_cannot_judge_are_counted():
    data = make_panel().with_columns(z=pl.when(pl.col("firm") != 100).then("z"))
    note = panelse.fit(data, "y ~ x", filter="z > 0").notes[0]
    assert note.startswith(f"Dropped {data['z'].null_count()} rows") and "--filter" in note
