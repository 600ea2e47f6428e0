import gzip
import io
import re
import shutil
import sys
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelse
from panelse.files.kinds import kind_of
from tests.helpers import close, figures, make_panel

HEAD = "firm,y,x\n" + "".join(f"{i % 3},{i * i % 7}.5,{i}\n" for i in range(9))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("firm,y,x\n", "no rows"),
        (HEAD + "1,2", "line 11: 2 fields"),
        (HEAD + "1", "line 11: 1 field"),
        (HEAD + "AAP", "line 11: 1 field"),
        (HEAD + "1,2\n1,2,3\n", "line 11: 2 fields"),
        (HEAD + "1,2,3,4\n1,2\n1,2,3\n", "line 11: 4 fields"),
        (HEAD + "some words\n1,2,3\n", "line 11: 1 field"),
        (HEAD + '1,2,"3\n1,2,3\n', "line 11: a quote"),
        (HEAD + "\n1,C,3\n", "line 12: the column 'y' holds 'C'.*--na"),
        (HEAD + "1,1.2.3,3\n", "line 11.*'1.2.3'"),
        (HEAD + '1,"1,23,4",3\n', "line 11.*'1,23,4'"),
        (HEAD + "1,(2,3\n", r"line 11.*'\(2'"),
        (HEAD + '1,"2,5",3\n', "mixes decimal marks.*--decimal"),
        (HEAD + "firm,y,x\n1,2,3\n", "line 11.*holds '[xy]'"),
        ('firm,y,x\n1,"1,234",1\n2,"2,345",2\n', "--decimal"),
        ("firm;y;x\n1;1.234;1\n2;2.345;2\n", "--decimal"),
        ("y,x,x\n1,2,3\n", "'x' more than once"),
        ("y,X,X \n1,2,3\n", "'x' more than once"),
        ("y,x\n1,a\n2,b\n3,c\n", r"C\(x\)"),
        ("y,xx\n1,2\n", "no column 'x'.*'xx'"),
        (b"PAR1 and then nothing", "data.*damaged"),
        (gzip.compress(HEAD.encode(), mtime=0)[:-12], "cut short"),
        (b"\xff\xff\xff\xff", "damaged"),
        (b"ARROW1\0\0 and then nothing", "damaged"),
        (b"<stata_dta> and then nothing", "damaged"),
        (b"\xd0\xcf\x11\xe0 and then nothing", "damaged"),
        (bytes(12) + b"\xc2\xea\x81\x60 and then nothing", "damaged"),
        (b"\x28\xb5\x2f\xfd and then nothing", "damaged"),
        (b"PK\x03\x04 and then nothing", "damaged"),
        (bytes(range(256)) * 4, "not text"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_file_that_cannot_be_trusted_is_refused_with_the_cause(tmp_path, content, message):
    (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(panelse.DataError, match=message):
        panelse.fit(tmp_path / "data", "y ~ x")


@pytest.mark.parametrize(("decimal", "mean"), [("comma", 1.5), ("point", 1500)])
def test_the_flag_settles_an_ambiguous_number(tmp_path, decimal, mean):
    (tmp_path / "data").write_text("y;x\n1,250;1\n1,750;2\n")
    close(
        figures(panelse.fit(tmp_path / "data", "y ~ 1", decimal=decimal), "ols", "estimate"), mean
    )


@pytest.mark.parametrize("name", ["data.zip", "data.gz"])
def test_an_archive_larger_than_the_free_disk_is_refused(tmp_path, monkeypatch, name):
    content = HEAD.encode() * 10_000
    with zipfile.ZipFile(tmp_path / "data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", content)
    (tmp_path / "data.gz").write_bytes(gzip.compress(content))
    usage = shutil.disk_usage(tmp_path)._replace(total=100_000, free=50_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(panelse.DataError, match="free disk"):
        panelse.fit(tmp_path / name, "y ~ x")


def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch):
    content = io.BytesIO()
    make_panel().to_pandas().to_stata(content)
    (tmp_path / "data.dta").write_bytes(content.getvalue())
    monkeypatch.setitem(sys.modules, "polars_readstat", None)
    with pytest.raises(panelse.DataError, match=r'pip install "\.\[stata\]"'):
        panelse.fit(tmp_path / "data.dta", "y ~ x")


PIECES = [
    b"y",
    b"x",
    b"1",
    b"2.5",
    b",",
    b";",
    b"\t",
    b" ",
    b"\n",
    b"\r",
    b'"',
    b"#",
    b"\xe9",
    b"\0",
]
PIECES += [b"sep=", b"\xff\xfe", b"\xef\xbb\xbf", b"y,x\n", b"1,2\n", b"3,7\n", b"Total", b"---"]


@settings(max_examples=400)
@given(st.one_of(st.binary(), st.lists(st.sampled_from(PIECES), max_size=25).map(b"".join)))
def test_any_bytes_give_a_result_or_our_own_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "fuzzed"
    path.write_bytes(content)
    for job in (lambda: panelse.fit(path, "y ~ x"), lambda: panelse.describe(path)):
        try:
            assert job().to_text()
        except panelse.DataError as error:
            assert re.search(rf"{re.escape(str(path))}|\b[xy]\b|degrees of freedom", str(error))
            assert "damaged" not in str(error) or kind_of(path) != "text"


@pytest.mark.parametrize("kind", ["parquet", "ipc"])
def test_no_message_holds_a_librarys_own_words(tmp_path, kind):
    getattr(make_panel(), f"write_{kind}")(path := tmp_path / "data")
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(panelse.DataError) as refusal:
        panelse.fit(path, "y ~ x")
    assert str(refusal.value).endswith("it is damaged or cut short. Download or save it again.")
