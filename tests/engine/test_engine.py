from functools import reduce

import numpy as np
import polars as pl
import pytest

import panelse
from panelse.engine import blocks, runner, sums
from panelse.engine.batch import Batch, joint_codes
from panelse.engine.moments import Moments, gram_by
from tests.helpers import close, make_panel, same_results

EVERYTHING = {"cluster": "firm,year", "se": "all,jackknife,wild:firm", "reps": 49}


@pytest.mark.parametrize("order", ["firm", "year", "shuffled"])
def test_spilling_to_disk_and_sparse_tables_change_nothing(order, monkeypatch, tmp_path):
    data = make_panel(repeats=0.5, order=order)
    expected = panelse.fit(data, "y ~ x + z | firm + year", **EVERYTHING)
    data.write_parquet(tmp_path / "data.parquet", row_group_size=50)
    monkeypatch.setenv("PANELSE_BATCH_ROWS", "64")
    monkeypatch.setattr(runner, "_BUFFER_BYTES", 2_000)
    monkeypatch.setattr(sums, "_SMALL_TABLE", 4)
    for threads in (None, 1, 3):
        found = panelse.fit(
            tmp_path / "data.parquet", "y ~ x + z | firm + year", threads=threads, **EVERYTHING
        )
        same_results(found, expected)


def test_batches_in_which_no_row_survives_are_passed_over(monkeypatch):
    data = make_panel(order="year")
    expected = panelse.fit(data.filter(pl.col("year") > 1995), "y ~ x", cluster="firm,year")
    monkeypatch.setenv("PANELSE_BATCH_ROWS", "9")
    same_results(panelse.fit(data, "y ~ x", cluster="firm,year", where="year > 1995"), expected)


def test_ten_sandwich_columns_take_as_many_passes_as_one(monkeypatch):
    passes = []
    original = runner.LocalRunner.run

    def counting(self, scan, *jobs):
        passes[-1] += "v0" in scan.frame.collect_schema()
        return original(self, scan, *jobs)

    monkeypatch.setenv("PANELSE_BATCH_ROWS", "64")
    monkeypatch.setattr(runner.LocalRunner, "run", counting)
    for se in ("white", "white,hc1,cluster:firm,cluster:year,cluster,thompson,chs,dk,nw,dka"):
        passes.append(0)
        panelse.fit(make_panel(), "y ~ x", cluster="firm,year", se=se)
    assert passes == [2, 2]


@pytest.mark.parametrize("heights", [[4, 3, 3], [4, 4], [4, 4, 4], [4, 4, 2, 1]])
def test_batches_that_differ_from_the_first_pass_are_an_error(heights):
    scan = runner.Scan(pl.LazyFrame(), height=10, batch_rows=4)
    with pytest.raises(panelse.DataError, match="changed"):
        list(scan.numbered(pl.DataFrame({"a": range(height)}) for height in heights))


@pytest.mark.parametrize("rows", [8_192, 10_001])
@pytest.mark.parametrize("width", [2, 7])
def test_products_taken_in_pieces_equal_plain_ones(rows, width):
    values = np.random.default_rng(3).random((width + 1, rows + 2))[:, 2:]
    close(sums.gram(values[1:]), values[1:] @ values[1:].T)
    close(sums.gram(values[1:], values[0]), values[1:] * values[0] @ values[1:].T)


@pytest.mark.parametrize("repeats", [0.0, 0.1])
def test_repeated_cells_are_found_without_a_bitmap_too(repeats, monkeypatch):
    data = make_panel(repeats=repeats)
    expected = panelse.fit(data, "y ~ x", se="cluster:firm+year")
    monkeypatch.setenv("PANELSE_BATCH_ROWS", "50")
    monkeypatch.setattr(blocks, "_BITMAP_CELLS", 0)
    same_results(panelse.fit(data, "y ~ x", se="cluster:firm+year"), expected)


def test_merged_moments_survive_a_huge_mean():
    values = np.random.default_rng(0).normal(size=(3, 500))
    parts = np.array_split(values + 1e8, 7, axis=1)
    merged = reduce(sums.add, (Moments.of(Batch(part, {})) for part in parts))
    np.testing.assert_allclose(merged.comoment / 499, np.cov(values), atol=1e-7)


@pytest.mark.parametrize("groups", [2, 400])
@pytest.mark.parametrize("ordered", [False, True])
def test_group_sums_equal_a_loop(groups, ordered):
    random = np.random.default_rng(1)
    codes, values, w = (
        random.integers(groups, size=2000),
        random.normal(size=(3, 2000)),
        random.random(2000),
    )
    codes = np.sort(codes) if ordered else codes
    members = [codes == group for group in range(groups)]
    close(sums.sum_by(codes, values, groups).T, [values[:, m].sum(axis=1) for m in members])
    expected = [(values * w)[:, m] @ values[:, m].T for m in members]
    close(gram_by(codes, values, w, groups).T, expected)


def test_joint_codes_do_not_overflow():
    codes = np.random.default_rng(2).integers(2, size=(8, 300)) * 2**20
    assert len(set(joint_codes(list(codes)))) == len(set(map(tuple, codes.T)))
