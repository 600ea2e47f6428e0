"""SPSS, SAS transport, R, JSON and zip members are read, and other known kinds are named."""

import json
import os
import pickle
import sqlite3
import tarfile
import zipfile
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import panelse
from panelse.commands import fit
from tests.helpers import make_panel, read_column, same_results

DATA = make_panel().select(
    "y",
    x=pl.when(pl.col("z") < 1.5).then("x"),
    firm=pl.format("Région {}", "firm"),
    day=pl.date("year", 12, 31),
)
OPTIONS = {"cluster": "firm,day", "where": "firm != 'Région 101'"}
FRAME = pd.DataFrame(DATA.to_dict(as_series=False))
WRITERS = {
    "sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "zsav": lambda path: pyreadstat.write_sav(FRAME, path, compress=True),
    "xpt 5": lambda path: pyreadstat.write_xport(FRAME, path, file_format_version=5),
    "xpt 8": lambda path: pyreadstat.write_xport(FRAME, path, file_format_version=8),
    "json lines": DATA.write_ndjson,
    "json list": DATA.write_json,
    **{
        f"dta {version}": lambda path, version=version: DATA.to_pandas().to_stata(
            path, version=version
        )
        for version in (114, 117, 118, 119)
    },
    **{
        f"strl {version}": lambda path, version=version: DATA.to_pandas().to_stata(
            path, version=version, convert_strl=["firm"]
        )
        for version in (117, 118, 119)
    },
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_kind_gives_the_same_table_and_is_refused_when_cut_short(kind, tmp_path):
    WRITERS[kind](str(path := tmp_path / "data"))
    found = panelse.fit(path, "y ~ lag(x)", **OPTIONS)
    same_results(found, panelse.fit(DATA, "y ~ lag(x)", **OPTIONS), 1e-12)
    path.write_bytes(path.read_bytes()[:-1001])
    with pytest.raises(panelse.DataError, match="cut short"):
        panelse.fit(path, "y ~ lag(x)", **OPTIONS)


@pytest.mark.parametrize("kind", ["dta 114", "dta 118", "xpt 5"])
def test_text_in_a_code_page_stays_whole_and_encoding_names_the_page(kind, tmp_path):
    WRITERS[kind](str(path := tmp_path / "data"))
    path.write_bytes(
        path.read_bytes().replace("é".encode(), b"\xe8\xe8").replace(b"R\xe9g", b"R\xe8g")
    )
    assert read_column(path, "firm").n_unique() == 24
    assert read_column(path, "firm", encoding="cp1250")[0].startswith("Rč")


def test_spss_has_its_own_missing_values_and_quarters(tmp_path):
    seconds = (date(2001, 4, 1) - date(1582, 10, 14)).days * 86_400.0
    frame = pd.DataFrame({"a": [1.0, -9.0], "q": [seconds, np.nan]})
    options = {"missing_ranges": {"a": [-9]}, "variable_format": {"q": "QYR8"}}
    pyreadstat.write_sav(frame, path := tmp_path / "data.sav", **options)
    assert read_column(path, "a").to_list() == [1, None]
    assert read_column(path, "q").cast(pl.Date).to_list() == [date(2001, 4, 1), None]


def test_transport_numbers_formats_and_second_data_set(tmp_path):
    values = [0.0, -1.5, 1e-30, 123456789.125, np.nan]
    frame = pd.DataFrame({"a_name_of_more_than_8": values})
    options = {"variable_format": {frame.columns[0]: "YEARGRP"}, "file_format_version": 8}
    pyreadstat.write_xport(frame, path := tmp_path / "data.xpt", **options)
    assert read_column(path, frame.columns[0]).to_list() == [*values[:-1], None]
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(panelse.DataError, match="several SAS data sets"):
        panelse.describe(path)


def test_r_files():
    """R 4 wrote these from the values below, with saveRDS(d) and save(d, other, f)."""
    expected = {
        "firm": ["a", "é", None],
        "name": ["Müller", None, "z"],
        "day": [date(2020, 1, 31), None, date(1950, 2, 1)],
        "time": [datetime(2020, 1, 31, 23, 30), None, datetime(2020, 6, 1)],
        "month": [date(2000, 1, 1), date(2000, 2, 1), None],
        "count": [1, None, 3],
        "sequence": [1, 2, 3],
        "flag": [True, None, False],
        "x": [1.5, None, None],
        "long": [1, 2, 0],
    }
    rds, rda = (Path(__file__).with_name(f"made-up.{kind}") for kind in ("rds", "rda"))
    for name, values in expected.items():
        for column in (read_column(rds, name), read_column(rda, name, member="d")):
            column = column.dt.replace_time_zone(None) if name == "time" else column
            assert column.to_list() == values
    with pytest.raises(panelse.DataError, match="list or a matrix"):
        read_column(rds, "nested")
    with pytest.raises(panelse.DataError, match=r"'d' and 'other'.*--member d"):
        panelse.describe(rda)


def test_json_keeps_long_ids_late_keys_and_names_a_broken_line(tmp_path):
    rows = [{"id": 2**70 + k, "x": float("nan") if k == 2 else k} for k in range(200)]
    rows[-1]["late"] = 1
    (path := tmp_path / "rows").write_text("\n".join(map(json.dumps, rows)))
    assert read_column(path, "id").n_unique() == 200 and read_column(path, "late").count() == 1
    assert panelse.summary(path, "x").tidy()["n"][0] == 199
    path.write_text(path.read_text().replace('"x": 7}', '"x": }'))
    with pytest.raises(panelse.DataError, match="line 8: this is not valid JSON"):
        panelse.describe(path)


def test_a_member_of_a_zip(tmp_path, cli):
    with zipfile.ZipFile(path := tmp_path / "download.zip", "w") as archive:
        archive.writestr("my data/Panel.csv", DATA.write_csv())
        archive.writestr("readme.txt", "Simulated.")
    assert "--member 'my data/Panel.csv'" in cli("describe", path).err
    for member in ("my data/Panel.csv", "panel.csv"):
        same_results(panelse.fit(path, "y ~ x", member=member), panelse.fit(DATA, "y ~ x"))
    with pytest.raises(
        panelse.DataError, match=r"no single member named 'read\.txt'.*'readme\.txt'"
    ):
        panelse.describe(path, member="read.txt")


class RunsCode:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def tar(path):
    with tarfile.open(path, "w:gz") as archive:
        archive.add(__file__, "data.csv")


OTHERS = [
    *(
        ("pickle", lambda path, it=it: path.write_bytes(pickle.dumps(RunsCode(), it)))
        for it in (2, 3, 5)
    ),
    ("pickle", FRAME.to_pickle),
    ("HTML", FRAME.to_html),
    ("HTML", lambda path: path.write_text("<html>\n<table><tr><td>y", "utf-16")),
    ("XML", lambda path: path.write_text('<?xml version="1.0"?>\n<Workbook>')),
    ("Markdown", lambda path: path.write_text(f"Here it is:\n\n```csv\n{DATA.write_csv()}```\n")),
    ("JSON", lambda path: FRAME.to_json(path, orient="split", indent=2, date_format="iso")),
    ("PDF", lambda path: path.write_bytes(b"%PDF-1.7\n")),
    ("NumPy", lambda path: np.lib.format.open_memmap(path, "w+", float, (3,))),
    ("SQLite", lambda path: sqlite3.connect(path).execute("create table t(x)").connection.close()),
    ("tar", tar),
]


@pytest.mark.parametrize(("kind", "write"), OTHERS, ids=[kind for kind, _ in OTHERS])
def test_any_other_known_kind_is_refused_as_what_it_is(kind, write, tmp_path):
    write(path := tmp_path / "data.xls")
    with pytest.raises(panelse.DataError, match=f"data.xls is .*{kind}.*does not read"):
        panelse.fit(path, "y ~ x")


@pytest.mark.parametrize("is_small", [True, False])
def test_a_change_of_metadata_alone_does_not_discard_a_run(tmp_path, monkeypatch, is_small):
    DATA.write_parquet(path := tmp_path / "data.parquet")
    run_regression = fit.run_regression

    def meanwhile(*arguments):
        path.chmod(0o400)
        os.link(path, tmp_path / "backup")
        if is_small:
            os.utime(path, (0, 0))
        return run_regression(*arguments)

    if not is_small:
        monkeypatch.setattr("panelse.files.source._COMPARED_BYTES", 0)
    monkeypatch.setattr(fit, "run_regression", meanwhile)
    assert panelse.fit(path, "y ~ x").terms() == ("x", "Intercept")
