"""Parquet and Arrow files as other programs write them, and folders of them."""

import os

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

import panelse
from panelse.regression import run
from tests.helpers import make_panel, read_column, same_results

DATA = make_panel(order="ind").select("firm", "year", "ind", "x", "y")
FORMULA = "y ~ x | firm + year"
EXPECTED = panelse.fit(DATA, FORMULA)


def write_parts(folder, names, change=lambda part, _: part):
    for number, (name, part) in enumerate(zip(names, DATA.partition_by("ind"), strict=True)):
        (folder / name).mkdir(parents=True, exist_ok=True)
        change(part, number).write_parquet(folder / name / f"{number}.parquet")
    return folder


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["0100", "100", "2", "3", "4"], ["0100", "100", "2", "3", "4"]),
        (["1", "2", "3", "4", "__HIVE_DEFAULT_PARTITION__"], [1, 2, 3, 4, None]),
        (["1.10", "1.1", "1e3", "A%2FB", "a%20b%3D"], ["1.10", "1.1", "1e3", "A/B", "a b="]),
    ],
)
def test_partition_values_stay_as_written(tmp_path, written, meant):
    write_parts(tmp_path, [f"sic={value}" for value in written])
    assert set(read_column(tmp_path, "sic")) == set(meant)


def test_a_folder_above_the_path_adds_a_column_but_overrides_none(tmp_path):
    folder = write_parts(tmp_path / "year=2011" / "run=7" / "parts", [""] * 5)
    same_results(panelse.fit(folder, FORMULA, where="run == 7"), EXPECTED)


def test_links_are_followed_and_nothing_is_read_twice(tmp_path, batching):
    folder = write_parts(tmp_path / "data", [f"k={i}" for i in range(5)])
    (folder / "k=3").rename(tmp_path / "elsewhere")
    (folder / "k=3").symlink_to(tmp_path / "elsewhere")
    (folder / "a-latest").symlink_to(folder / "k=4")
    (folder / "k=1" / "up").symlink_to(tmp_path)
    same_results(panelse.fit(folder, FORMULA, where="k < 5"), EXPECTED)
    (folder / "k=5").symlink_to(tmp_path / "unmounted")
    with pytest.raises(panelse.DataError, match=r"k=5.*leads nowhere"):
        panelse.fit(folder, FORMULA)


@pytest.mark.parametrize("given", ["", "data", "data/*.parquet"])
@pytest.mark.parametrize(
    ("name", "log"), [("Delta", "_delta_log/0.json"), ("Iceberg", "metadata/v1.metadata.json")]
)
def test_a_table_with_a_log_is_refused_by_name(tmp_path, name, log, given):
    write_parts(tmp_path, ["data"] * 5)
    (tmp_path / log).parent.mkdir()
    (tmp_path / log).write_text("{}")
    with pytest.raises(panelse.DataError, match=name):
        panelse.fit(tmp_path / given, FORMULA)


def test_parts_may_differ_in_width_in_order_and_in_unused_columns(tmp_path, batching):
    def change(part, number):
        types = {"firm": [pl.Int8, pl.Int64, pl.Int64, pl.Float64, pl.UInt16][number]}
        part = part.cast(types).with_columns(note=pl.lit("a" if number else 1.5))
        return part.select(reversed(part.columns)).with_columns(extra=1) if number == 2 else part

    write_parts(tmp_path, [""] * 5, change)
    same_results(panelse.fit(tmp_path, FORMULA), EXPECTED)
    assert len(panelse.describe(tmp_path).notes) == 2
    for name, message in (("extra", "0.parquet' has no column"), ("note", "different types")):
        with pytest.raises(panelse.DataError, match=message):
            panelse.fit(tmp_path, f"y ~ {name}")


@pytest.mark.parametrize(
    "frequency", ["Y", "Y-JUN", "Q", "Q-NOV", "M", "2M", "W", "W-WED", "D", "h", "min", "s"]
)
def test_a_pandas_period_is_the_date_on_which_it_starts(tmp_path, frequency):
    periods = pd.period_range("1969-12-20", periods=30, freq=frequency).insert(3, pd.NaT)
    pd.DataFrame({"t": periods}).to_parquet(tmp_path / "a")
    found = read_column(tmp_path / "a", "t").cast(pl.Datetime("us"))
    assert found.to_list() == pl.Series(periods.to_timestamp()).cast(found.dtype).to_list()


@pytest.mark.parametrize("write", [pyarrow.parquet.write_table, pyarrow.feather.write_feather])
@pytest.mark.parametrize(
    "odd",
    [
        pa.array([1] * DATA.height, pa.timestamp("s", "+05:45")),
        pa.array([[1]] * DATA.height, pa.list_view(pa.int32())),
        pa.array([1] * DATA.height, pa.decimal256(50, 2)),
    ],
    ids=lambda array: str(array.type),
)
def test_a_column_that_polars_cannot_read_is_harmless(tmp_path, odd, write):
    table = DATA.to_arrow().append_column("odd", odd)
    labelled = {"ARROW:extension:name": "arrow.r.vctrs", "ARROW:extension:metadata": "R"}
    table = table.cast(table.schema.set(0, table.schema.field(0).with_metadata(labelled)))
    write(table, tmp_path / "a")
    same_results(panelse.fit(tmp_path / "a", FORMULA), EXPECTED)
    assert panelse.describe(tmp_path / "a").tidy()["column"][-1] == "odd"
    with pytest.raises(panelse.DataError, match="'odd'"):
        panelse.fit(tmp_path / "a", "y ~ odd")


@pytest.mark.parametrize("zone", ["+05:45", "-03:30", "America/New_York"])
def test_a_time_is_what_its_zones_clock_shows(tmp_path, zone):
    times = pd.date_range("2020-03-07", periods=4, freq="13h", tz="UTC")
    odd = pa.array([1] * 4, pa.timestamp("s", "+05:45"))  # which sends the file through pyarrow
    table = pa.table({"t": pa.array(times).cast(pa.timestamp("us", zone)), "odd": odd})
    pyarrow.parquet.write_table(table, tmp_path / "a")
    expected = times.tz_convert(zone).tz_localize(None)
    assert read_column(tmp_path / "a", "t").to_list() == list(expected.to_pydatetime())


@pytest.mark.parametrize("how", ["replaced", "rewritten", "removed"])
def test_a_file_that_changes_in_mid_run_stops_it(tmp_path, monkeypatch, how, batching):
    path, fitting = tmp_path / "a.parquet", run.fit_model
    DATA.write_parquet(path, compression="uncompressed")

    def meddling(*arguments):
        before = path.stat()
        new = path if how == "rewritten" else tmp_path / "new"
        DATA.with_columns(y=-pl.col("y")).write_parquet(new, compression="uncompressed")
        os.utime(new, ns=(before.st_atime_ns, before.st_mtime_ns))
        path.unlink() if how == "removed" else new.replace(path)
        return fitting(*arguments)

    monkeypatch.setattr(run, "fit_model", meddling)
    with pytest.raises(panelse.DataError, match="changed while"):
        panelse.fit(path, "y ~ x")
