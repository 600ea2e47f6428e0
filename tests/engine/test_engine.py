import os
import subprocess
from functools import reduce

import numpy as np
import polars as pl
import pytest
from polars.lazyframe.group_by import LazyGroupBy

import panelse
from panelse.engine import algebra as products
from panelse.engine import blocks, scan, sums
from panelse.engine.batch import Batch, joint_codes
from panelse.engine.moments import Moments, gram_by
from panelse.engine.scan import Scan, slice_edges
from panelse.panel import lags as ordering
from tests.helpers import COMMAND, PANEL, close, make_panel, same_results

EVERYTHING = {"cluster": "firm,year", "se": "all,jackknife,wild:firm", "reps": 49}


@pytest.mark.parametrize("order", ["firm", "year", "shuffled"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + z | firm + year", EVERYTHING),
        ("y ~ x + C(region) | firm + ind^year", {"cluster": "firm,year", "weights": "w"}),
        ("count ~ x | firm + year + region", {"cluster": "ind,year", "model": "poisson"}),
    ],
)
def test_held_and_streamed_samples_agree_in_any_order(
    formula, options, order, monkeypatch, tmp_path
):
    expected = panelse.fit(make_panel(repeats=0.5), formula, **options)
    make_panel(repeats=0.5, order=order).write_parquet(tmp_path / "data", row_group_size=50)
    monkeypatch.setenv("PANELSE_BATCH_ROWS", "64")
    monkeypatch.setattr(sums, "_FEW_GROUPS", 4)
    for held_bytes in ("0", "1000000"):
        monkeypatch.setenv("PANELSE_HELD_BYTES", held_bytes)
        same_results(panelse.fit(tmp_path / "data", formula, **options), expected)


@pytest.mark.parametrize("held_bytes", ["0", "100000000"])
def test_any_number_of_threads_gives_the_same_bytes(held_bytes, tmp_path):
    make_panel(firms=4_000, years=40, repeats=0.1).write_parquet(tmp_path / "data")
    words = ["fit", tmp_path / "data", "y ~ x + z | firm + year", "--cluster", "firm", "year"]
    environment = os.environ | {"PANELSE_HELD_BYTES": held_bytes}
    outputs = {
        subprocess.check_output(
            [*COMMAND, *words, "--format", "tidy", "-q", "--threads", threads], env=environment
        )
        for threads in "125"
    }
    assert len(outputs) == 1


@pytest.mark.parametrize(
    ("formula", "model"),
    [("y ~ x + z", "ols"), ("flag ~ x + z", "logit"), ("y ~ x | endog ~ z1 + z2", "ols")],
)
def test_scores_are_summed_by_a_group_by(formula, model, monkeypatch, batching):
    """Were they summed any other way, doubling what a group-by sums would change nothing."""
    options = {"se": "cluster:firm,cluster:firm+year,dk:1,nw:1", "model": model, **PANEL}
    data = make_panel(repeats=1)
    expected, original = panelse.fit(data, formula, **options), LazyGroupBy.agg

    def doubled(self, *aggregates):
        frame = original(self, *aggregates)
        holds_scores = "2" in frame.collect_schema()  # a count of rows has only two columns
        return frame.with_columns(pl.col("0", "1", "2") * 2) if holds_scores else frame

    monkeypatch.setattr(LazyGroupBy, "agg", doubled)
    found = panelse.fit(data, formula, **options)
    assert (found.tidy()["std_error"] > 1.2 * expected.tidy()["std_error"]).all()


def counting_reads(data, reads):
    def source(columns, predicate, rows, batch_size):
        reads.append(columns)
        yield data.select(columns or data.columns)

    return pl.io.plugins.register_io_source(source, schema=data.schema)


def test_a_sample_that_fits_is_read_once_for_all_formulas(monkeypatch, tmp_path):
    data, reads = make_panel(), []
    data.write_parquet(tmp_path / "data")
    monkeypatch.setattr(pl, "scan_parquet", lambda *_, **__: counting_reads(data, reads))
    formulas = ["y ~ x | firm + ind^year", "y ~ lag(x) + C(region)", "count ~ winsor(x, 0.1)"]
    panelse.fit(tmp_path / "data", formulas, cluster="firm,year")
    assert sum("x" in (columns or ()) for columns in reads) == 1


@pytest.mark.parametrize("rows", ["1", "7", "1000"])
@pytest.mark.parametrize("ids", [pl.Int64, pl.String])
def test_lags_in_a_sorted_file_need_no_sort(rows, ids, monkeypatch):
    data = make_panel(firms=14, years=30, fill=0.9, gap=5).with_columns(pl.col("firm") - 95)
    formula = "y ~ lag(x) + lead(z, 3) + lag(z2, 6) + lead(w, 5) + lag(diff(z1), 2)"
    formula += " + winsor(lead(x), 0.1) + C(lag(region))"
    options = {"where": "lag(w, 0) > 0.3", "se": "white", **PANEL}
    expected = panelse.fit(data, formula, **options)
    monkeypatch.setenv("PANELSE_BATCH_ROWS", rows)
    monkeypatch.setenv("PANELSE_HELD_BYTES", "0")
    monkeypatch.delattr(ordering, "_refuse_repeated_cells")  # it follows every sort
    same_results(
        panelse.fit(data.sort("firm", "year").cast({"firm": ids}), formula, **options), expected
    )


@pytest.mark.parametrize("flaw", ["two runs", "backwards", "no year", "no firm"])
def test_a_file_that_is_nearly_sorted_gives_the_same_lags(flaw, batching):
    data = make_panel(fill=1).sort("firm", "year").with_row_index()
    if flaw.startswith("no"):
        data = data.with_columns(pl.when(pl.col("index") != 200).then(flaw[3:]))
    else:
        place = 10_000 if flaw == "two runs" else 198
        data = data.sort(pl.col("index").replace(203 if flaw == "two runs" else 201, place))
    found = panelse.fit(data, "y ~ lag(x) + lag(x, 2)", **PANEL)
    same_results(found, panelse.fit(data.reverse(), "y ~ lag(x) + lag(x, 2)", **PANEL))


def test_batches_in_which_no_row_survives_are_passed_over(monkeypatch):
    data = make_panel(order="year")
    expected = panelse.fit(data.filter(pl.col("year") > 1995), "y ~ x", cluster="firm,year")
    monkeypatch.setenv("PANELSE_BATCH_ROWS", "9")
    same_results(panelse.fit(data, "y ~ x", cluster="firm,year", where="year > 1995"), expected)


@pytest.mark.parametrize(("firms", "checks"), [(40_000, 0), (24, 2)])
def test_ten_sandwich_columns_take_as_many_passes_as_one(firms, checks, monkeypatch):
    """Only a sample too small to be thinned takes a pass to check each dimension's clusters."""
    passes, original = [], Scan.slice

    def counting(self, number):
        frame = original(self, number)
        passes[-1] += number == 1 and "v0" in frame.columns
        return frame

    data = make_panel(firms=firms, order="firm")
    monkeypatch.setenv("PANELSE_BATCH_ROWS", str(data.height // 4))
    monkeypatch.setenv("PANELSE_HELD_BYTES", "0")
    monkeypatch.setattr(Scan, "slice", counting)
    for se in ("white", "white,hc1,cluster:firm,cluster:year,cluster,thompson,chs,dk,nw,dka"):
        passes.append(0)
        panelse.fit(data, "y ~ x", cluster="firm,year", se=se)
    assert passes == [2, 2 + checks]


@pytest.mark.parametrize(
    ("row_groups", "edges"),
    [
        ([200_001, 0, 200_000, 199_999, 7], [0, 400_001, 600_007]),
        ([900_000, 5], [0, 900_000, 900_005]),
        ([1_200_000], [0, 300_000, 600_000, 900_000, 1_200_000]),
    ],
)
def test_slices_follow_row_groups_that_are_short_enough(row_groups, edges, monkeypatch):
    monkeypatch.setattr(scan, "_WORTH_ALIGNING", 0)
    assert slice_edges(sum(row_groups), 5, row_groups=row_groups.copy) == edges


def test_a_slice_that_differs_from_the_first_pass_is_an_error():
    with pytest.raises(panelse.DataError, match="changed"):
        Scan(pl.LazyFrame({"a": range(9)}), edges=[0, 4, 8, 10]).slice(2)


@pytest.mark.parametrize("rows", [8_192, 10_001])
@pytest.mark.parametrize("width", [2, 7])
def test_products_taken_in_pieces_equal_plain_ones(rows, width):
    values = np.random.default_rng(3).random((width + 1, rows + 2))[:, 2:]
    close(products.gram(values[1:]), values[1:] @ values[1:].T)
    close(products.gram(values[1:], values[0]), values[1:] * values[0] @ values[1:].T)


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
    for in_loop in (False, True):
        table = sums.GroupSums.of(codes, values, in_loop).table(groups)
        close(table.T, [values[:, m].sum(axis=1) for m in members])
    expected = [(values * w)[:, m] @ values[:, m].T for m in members]
    close(gram_by(codes, values, w, groups).T, expected)


def test_joint_codes_do_not_overflow():
    codes = np.random.default_rng(2).integers(2, size=(8, 300)) * 2**20
    assert len(set(joint_codes(list(codes)))) == len(set(map(tuple, codes.T)))
