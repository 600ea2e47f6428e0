"""Stata and SAS files, against pandas and ReadStat."""

import gzip
import struct
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import panelse
from tests.helpers import PANEL, make_panel, read_column, same_results

COUNTS = {"d": [-400, 0, 15_000], "w": [-1, 2_131, 2_132], "m": [-13, 479, 480]}
COUNTS |= {"q": [-5, 159, 160], "h": [-3, 79, 80], "c": [-86_400_001, 5_000, 1.3e12]}


def write_stata(path, values, display, version=118):
    """pandas writes the numbers, and the format is patched in."""
    frame = pd.DataFrame({"name": "ab", "t": np.array(values, dtype=float), "n": np.int8(1)})
    frame.to_stata(path, write_index=False, version=version)
    path.write_bytes(
        path.read_bytes().replace(b"%10.0g".ljust(30, b"\0"), display.ljust(30, b"\0"))
    )
    return path


@pytest.mark.parametrize("version", [114, 117, 118, 119])
@pytest.mark.parametrize("unit", COUNTS)
def test_stata_dates_are_those_of_pandas(tmp_path, unit, version):
    values = [*COUNTS[unit], np.nan]
    plain = write_stata(tmp_path / "plain.dta", values, f"%t{unit}".encode(), version)
    expected = pl.Series(pd.read_stata(plain)["t"]).cast(pl.Datetime("us")).to_list()
    details = {"c": "DDmonCCYY_HH:MM:SS", "d": "nn/dd/CCYY"}.get(unit, "CCYY")
    for display in (f"%t{unit}", f"%t{unit}{details}", f"%-t{unit}"):
        path = write_stata(tmp_path / "data.dta", values, display.encode(), version)
        assert read_column(path, "t").cast(pl.Datetime("us")).to_list() == expected


@pytest.mark.parametrize("display", [b"%td", b"%d", b"%tdCCYY-NN-DD", b"%tc"])
def test_stata_dates_are_those_of_readstat(tmp_path, display):
    path = write_stata(tmp_path / "data.dta", [0, 15_000], display)
    assert read_column(path, "t").to_list() == list(pyreadstat.read_dta(path)[0]["t"])


@pytest.mark.parametrize(
    ("display", "stored", "meant"),
    [
        (b"%ty", 2001, 2001),
        (b"%tyCCYY", 2001, 2001),
        (b"%tg", 7, 7),
        (b"%tbsimple", 7, 7),
        (b"%td", 20011231, 20011231),
        (b"%dD_m_Y", 366, date(1961, 1, 1)),
        (b"%tC", 20_820 * 86_400_000 + 27_000, datetime(2017, 1, 1)),  # after 27 leap seconds
    ],
)
def test_statas_other_formats(tmp_path, display, stored, meant):
    assert read_column(write_stata(tmp_path / "a.dta", [stored], display), "t").item() == meant


def test_statas_weeks_follow_one_another_across_years(tmp_path):
    data = make_panel(years=130, firms=3).with_columns(week=pl.col("year") + 600.0)
    data.to_pandas()[["firm", "week", "x", "y"]].astype({"x": "f4", "y": "f4"}).to_stata(
        path := tmp_path / "data.dta", write_index=False
    )
    path.write_bytes(path.read_bytes().replace(b"%10.0g", b"%tw\0\0\0"))
    found = panelse.fit(path, "y ~ lag(x)", entity="firm", time="week")
    same_results(found, panelse.fit(data, "y ~ lag(x)", **PANEL), 1e-4)


@pytest.mark.parametrize("byteorder", ["<", ">"])
@pytest.mark.parametrize("version", [118, 119])
def test_statas_long_strings(tmp_path, version, byteorder):
    texts = ["é" * 3_000, "short", "", "short"]
    pd.DataFrame({"n": 1.5, "s": texts}).to_stata(
        tmp_path / "a.dta", version=version, convert_strl=["s"], byteorder=byteorder
    )
    assert read_column(tmp_path / "a.dta", "s").fill_null("").to_list() == texts


PAGE, DATA_PAGE = 8_192, 12_288


def sas_bytes():
    return bytearray(
        gzip.decompress(Path(__file__).with_name("first-100.sas7bdat.gz").read_bytes())
    )


def write_sas(path, name, value):
    """Give the second column a format and one value, by moving the file's texts to free space."""
    content = sas_bytes()
    texts = content[PAGE + 3_212 : PAGE + 3_264] + name.encode().ljust(16)
    struct.pack_into("<H", texts, 8, len(texts) - 20)
    content[PAGE + 1_000 : PAGE + 1_000 + len(texts)] = texts
    struct.pack_into("<QQ", content, PAGE + 88, 1_000, len(texts))
    struct.pack_into("<HHH", content, PAGE + 2_978, 0, 44, len(name))
    for row in range(100):
        struct.pack_into("<d", content, DATA_PAGE + 48 + 32 * row, value)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    ("like", "names", "value"),
    [
        ("DATE", "DATE YYMMDDN MONYY YYQ YEAR E8601DA B8601DA IS8601DA NLDATE WEEKU EURDFDD", 15e3),
        ("DATETIME", "DATETIME DTDATE DATEAMPM E8601DN IS8601DT NLDATM EURDFDT", 1.3e9 + 0.5),
        ("BEST", "DOLLAR YEARGRP DAYFMT MONTHF TIMEPT", 2.5),
    ],
)
def test_sas_formats_mean_what_they_do_to_readstat(tmp_path, like, names, value):
    expected = pyreadstat.read_sas7bdat(write_sas(tmp_path / "a.sas7bdat", like, value))[0]["year"][
        0
    ]
    for name in names.split():
        assert read_column(write_sas(tmp_path / "b.sas7bdat", name, value), "year")[0] == expected


@pytest.mark.parametrize(("place", "byte"), [(DATA_PAGE + 32, 0x80), (PAGE + 40 + 24 * 8 + 16, 5)])
def test_a_sas_file_with_deleted_rows_is_refused(tmp_path, place, byte):
    content = sas_bytes()
    content[place] = byte
    (tmp_path / "a.sas7bdat").write_bytes(content)
    with pytest.raises(panelse.DataError, match="deleted"):
        panelse.fit(tmp_path / "a.sas7bdat", "roa ~ pb")
