"""What a step says where it would lose a value, misread a name or build too much."""

import numpy as np
import polars as pl
import pytest

import panelse
from panelse.common import limits
from panelse.steps.rows import Keep
from tests.helpers import make_panel

RETURNS = pl.DataFrame({"id": [1, 1, 2, 2], "t": [1, 2, 1, 2], "ret": [0.1, -1.0, 0.2, 0.3]})


@pytest.mark.parametrize(
    "step",
    [
        "collapse(held = exp(sum(log1p(ret))) - 1, by=id)",
        "let(held = mean(log(1 + ret), by=id))",
        "let(growth = log(ret + 1))",
    ],
)
def test_the_log_of_a_total_loss_is_a_loss(step):
    assert "-100%" in panelse.prepare(RETURNS, step).notes[0]
    with pytest.raises(panelse.DataError, match="-100%"):
        panelse.prepare(RETURNS, step, strict=True)
    assert not panelse.prepare(RETURNS, "keep(id == 2)", step).notes


def test_the_advised_bound_keeps_it():
    step = "collapse(held = exp(sum(log1p(greatest(ret, -0.999999)))) - 1, by=id)"
    held = panelse.prepare(RETURNS, step, strict=True).data["held"]
    assert held.to_list() == pytest.approx([-1, 0.56], abs=1e-5)


@pytest.mark.parametrize("keywords", ["window=-3:-1", "window=-5:0, weight=w", "by=firm, weight=w"])
def test_a_mean_of_equal_values_is_that_value(keywords):
    data = make_panel(fill=1).with_columns(dps=pl.col("firm") / 7)
    found = panelse.prepare(data, "panel(firm, year)", f"let(usual = mean(dps, {keywords}))").data
    found = found.drop_nulls("usual")
    assert found.height > 100 and found["usual"].equals(found["dps"])


def test_bins_that_ties_leave_empty_are_noted():
    data = pl.DataFrame({"x": [0.0] * 6 + [1, 2, 3, 4], "y": range(10)})
    result = panelse.prepare(data, "let(a = bin(x, 5), b = bin(y, 5))")
    assert sorted(set(result.data["a"])) == [1, 4, 5]
    assert len(result.notes) == 1 and "bin(x, 5) leaves bins 2 and 3 empty" in result.notes[0]


def test_a_case_with_many_branches_and_a_long_sum():
    x = np.random.default_rng(0).uniform(0, 40, 200)
    pairs = ", ".join(f"x < {it + 1}, {it}" for it in range(35))
    summands = ", ".join(f"ifelse(x > {it}, 1, NA)" for it in range(35))
    found = panelse.prepare(
        pl.DataFrame({"x": x}), f"let(a = case({pairs}, 35), b = row_sum({summands}))"
    ).data
    assert found["a"].to_list() == np.minimum(np.floor(x), 35).tolist()
    assert found["b"].to_list() == np.minimum(np.ceil(x), 35).tolist()


def test_a_let_replaces_the_column_that_it_reads_in_another_case():
    data = pl.DataFrame({"RET": [1, 2]})
    assert panelse.prepare(data, "let(ret = 2 * ret)").data.to_dicts()[1] == {"RET": 4}
    assert panelse.prepare(data, "let(ret = 2 * RET)").data.to_dicts()[1] == {"RET": 2, "ret": 4}


@pytest.mark.parametrize(
    ("levels", "expected", "is_noted"),
    [
        (["-2002", "-2001"], [2001, 2002], False),
        (["-1", "0"], [-1, 0], False),
        (["-1", "-2"], [-2, -1], True),
    ],
)
def test_a_hyphen_before_a_year_is_no_minus_sign(levels, expected, is_noted):
    result = panelse.prepare(
        pl.DataFrame({f"v{it}": [1] for it in levels}), "long(v = 'v*', into=t)"
    )
    assert (result.data["t"].to_list(), bool(result.notes)) == (expected, is_noted)


def test_the_advice_on_a_list_of_columns_in_long_works():
    data = pl.DataFrame({"A": [1], "B": [2]})
    with pytest.raises(panelse.UsageError, match=r"rename\(ret_A = A, ret_B = B\)"):
        panelse.prepare(data, "long(ret = A + B, into=firm)")
    found = panelse.prepare(data, "rename(ret_A = A, ret_B = B)", "long(ret = 'ret_*', into=firm)")
    assert found.data.rows() == [("A", 1), ("B", 2)]


@pytest.mark.parametrize(
    ("condition", "advice"),
    [("t == 1 | 2", r"write t in \(1, 2\)"), ("t != 1 & -2", r"write !\(t in \(1, -2\)\)")],
)
def test_a_bare_number_is_no_condition(condition, advice):
    with pytest.raises(panelse.UsageError, match=advice):
        panelse.prepare(RETURNS, f"keep({condition})")


def test_a_nearly_empty_wide_table_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "WIDE_CELLS", 100)
    data = make_panel().with_row_index("row")
    assert panelse.prepare(data, "wide(x, from=year, by=firm)").data.shape == (24, 13)
    with pytest.raises(panelse.DataError, match="nearly all of them empty"):
        panelse.prepare(data, "wide(x, from=firm, by=row)")


def test_a_join_stops_counting_once_it_is_too_large(monkeypatch):
    monkeypatch.setattr(limits, "JOIN_ROWS", 100)
    spells = pl.DataFrame({"a": range(3_000)})
    spells = spells.with_columns(b=pl.col("a") + pl.col("a") * 7_919 % 3_000)
    step = "join(other, a <= b, b >= a, prefix='c_', matches='many')"
    with pytest.raises(panelse.DataError, match=r"over 300,000 rows.*key is probably missing"):
        panelse.prepare(spells, step, tables={"other": spells})


def test_a_step_without_memory_is_named(monkeypatch):
    def run(*_):
        raise MemoryError

    monkeypatch.setattr(Keep, "run", run)
    with pytest.raises(panelse.DataError, match=r"Step 1 \(keep\).*memory.*columns="):
        panelse.prepare(RETURNS, "keep(t == 1)")


def test_the_fit_step_takes_more_groups_than_a_table_could_show():
    data = make_panel(firms=70)
    fitted = panelse.prepare(data, "fit(y ~ x, by=firm)").data
    for _, rows in fitted.group_by("firm"):
        line = np.polyfit(rows["x"], rows["y"], 1)
        assert rows["fitted"].to_numpy() == pytest.approx(np.polyval(line, rows["x"].to_numpy()))


def test_a_preview_of_a_study_saves_no_set(tmp_path, cli):
    RETURNS.write_csv(tmp_path / "returns.csv")
    (study := tmp_path / "study.toml").write_text(
        "[dataset.d]\nfile = 'returns.csv'\nsave = 'd.parquet'\n"
        "[[table]]\ndata = 'd'\nformula = 'ret ~ t'\n"
    )
    assert cli("run", study, "--format", "tidy").code == 0
    assert not (tmp_path / "d.parquet").exists()
    assert cli("run", study).code == 0 and (tmp_path / "d.parquet").exists()


def test_the_notes_on_saved_rows_go_to_stderr(tmp_path, cli):
    RETURNS.write_csv(path := tmp_path / "returns.csv")
    ran = cli("prepare", path, "let(growth = log1p(ret))", "--save", tmp_path / "saved.csv")
    assert "-100%" in ran.err and "Note" not in ran.out
