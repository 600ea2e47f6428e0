"""What typed files say beside their values: value labels, missing values, zones and code pages."""

import struct
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

import panelse

LABELS = {0: "none", 1: "some", 2: "much"}
EFFORT = [0.0, 1.0, 2.0, 0.0]


def serialized(values, attributes=None):
    """An R vector in XDR form. A dict is a data frame of (values, attributes)."""

    def whole(*numbers):
        return struct.pack(f">{len(numbers)}i", *numbers)

    def text(it):
        return whole(0x40009, len(it)) + it.encode()

    if isinstance(values, dict):
        kind, items = 19, [serialized(*it) for it in values.values()]
        attributes = {"names": (list(values),), "class": (["data.frame"],)}
    elif isinstance(values[0], str):
        kind, items = 16, list(map(text, values))
    else:
        kind, items = 14, [struct.pack(">d", it) for it in values]
    content = whole(kind | 0x200 * bool(attributes), len(items)) + b"".join(items)
    for name, value in (attributes or {}).items():
        content += whole(0x402, 1) + text(name) + serialized(*value)
    return content + whole(254) * bool(attributes)


def write_rds(path, **columns):
    path.write_bytes(b"X\n" + struct.pack(">3i", 2, 0x40300, 0x20300) + serialized(columns))
    return path


@pytest.fixture(params=["dta", "sav", "rds"])
def labelled(request, tmp_path):
    path, frame = tmp_path / "data", pd.DataFrame({"effort": EFFORT})
    if request.param == "rds":
        labels = (list(LABELS), {"names": (list(LABELS.values()),)})
        return write_rds(path, effort=(EFFORT, {"labels": labels}))
    write = getattr(pyreadstat, f"write_{request.param}")
    write(frame, str(path), variable_value_labels={"effort": LABELS})
    return path


def test_a_word_in_quotes_is_a_value_label(labelled):
    assert panelse.prepare(labelled, "keep(effort != 'none')").data["effort"].to_list() == [1, 2]
    found = panelse.fit(labelled, "effort ~ 1", where="effort in ('some', 'much')")
    assert found.tidy()["estimate"][0] == pytest.approx(1.5)
    with pytest.raises(panelse.DataError, match="no value label 'all'"):
        panelse.prepare(labelled, "keep(effort != 'all')")


def test_values_that_haven_declares_missing(tmp_path):
    declared = {"na_values": ([-9],), "na_range": ([97, 99],)}
    path = write_rds(tmp_path / "data", x=([1, -9, 98, 96], declared))
    assert panelse.prepare(path).data["x"].to_list() == [1, None, None, 96]


def test_an_r_time_without_a_zone_follows_tz_and_says_so(tmp_path, monkeypatch):
    instant = datetime(2001, 1, 1, 2, tzinfo=UTC).timestamp()
    path = write_rds(tmp_path / "data", t=([instant], {"class": (["POSIXct", "POSIXt"],)}))
    for zone, year in (("UTC", 2001), ("America/New_York", 2000)):
        monkeypatch.setenv("TZ", zone)
        result = panelse.prepare(path, "let(year = year(t))")
        assert result.data["year"].item() == year and f"those of {zone}" in result.notes[0]


def test_text_in_an_excel_97_file_is_unicode():
    """The file is made up, and names the Western code page."""
    found = panelse.prepare(Path(__file__).with_name("code-page-1252.xls.gz")).data
    assert found.to_dicts() == [{"χώρα": "Ελλάδα", "x": 1.5}, {"χώρα": "Österreich", "x": 2.5}]


def test_a_32_bit_id_appended_to_a_text_files_stays_one(tmp_path):
    (first := tmp_path / "a.csv").write_text("id\n12.1\n0.7\n")
    other = pd.DataFrame({"id": [12.1, 0.7]}, dtype="float32")
    found = panelse.prepare(first, "append(other)", "distinct()", tables={"other": other}).data
    assert found["id"].to_list() == [12.1, 0.7]
