"""One panel, written in the ways that files reach us, must always give the same table."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
from datetime import date
from pathlib import Path

import polars as pl
import pyarrow
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import panelse
from tests.helpers import SAMPLE, make_panel, same_results

DATA = (
    make_panel(firms=8, years=6)
    .select("firm", "year", y=(pl.col("y") * 900).round(2), x=pl.col("x").round(4))
    .with_columns(x=pl.when(pl.int_range(pl.len()) % 9 != 4).then("x"))
)
OPTIONS = {"cluster": "firm,year", "se": "cluster,dk:1"}
EXPECTED = panelse.fit(DATA, "y ~ x", **OPTIONS)


def check(source, **options):
    result = panelse.fit(source, "y ~ x", **OPTIONS, **options)
    same_results(result, EXPECTED, 1e-9)
    return result


def zipped(content):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("folder/data", content)
        file.writestr("__MACOSX/._data", b"junk")
    return archive.getvalue()


PACKERS = [bytes, gzip.compress, zipped, bz2.compress, lzma.compress]
PACKERS.append(lambda content: pyarrow.compress(content, "zstd", asbytes=True))
NUMBERS = [
    "{}".format,
    "{:,.4f}".format,
    "{:.8e}".format,
    lambda v: f"({-v:,.4f})" if v < 0 else f"${v:,.4f}",
    lambda v: f"{100 * v:.2f}%",
    lambda v: f"{v:,.4f} €".replace(",", "\u00a0").replace("-", "–"),
]
DATES = ["{}", "{}-12-31", "12/31/{}", "31/12/{}", "31.12.{}", "31dec{}", "{}m12", "{}Q4", "{}1231"]
DATES += ["{}-12-31 16:00:00", "{}-12-31T00:00:00+01:00"]
IDS = ["{}", "00{}", "12{}E10", "1234567890123456{}", 'Müller "{}"; A, B', "two\nlines {}"]


@settings(max_examples=250)
@given(
    number=st.sampled_from(NUMBERS),
    when=st.sampled_from(DATES),
    name=st.sampled_from(IDS),
    missing=st.sampled_from(["", ".", ".b", "NA", "N/A", "NaN", "NULL", "#DIV/0!", "#N/A", "-inf"]),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    pack=st.sampled_from(PACKERS),
    odd=st.sets(
        st.sampled_from(
            [
                "comma",
                "sep",
                "title",
                "comment",
                "units",
                "blank",
                "foot",
                "index",
                "caps",
                "quoted",
                "junk",
            ]
        )
    ),
)
def test_any_combination_of_text_forms(
    tmp_path_factory, number, when, name, missing, separator, encoding, ending, pack, odd
):
    def written(value):
        swap = str.maketrans(".,", ",.") if "comma" in odd else {}
        return missing if value is None else number(value).translate(swap)

    rows = [[" FIRM ", "Year", "Y", " x"] if "caps" in odd else DATA.columns]
    rows += [["id", "date", "USD", "%"]] * ("units" in odd)
    rows += [[name.format(f), when.format(t), written(y), written(x)] for f, t, y, x in DATA.rows()]
    if "index" in odd:
        rows = [[i if i > ("units" in odd) else "", *row] for i, row in enumerate(rows)]
    if "junk" in odd:
        rows = [[*row, "see 1.2, #3" if i else "remark"] for i, row in enumerate(rows)]
    padding = [""] * (len(rows[0]) - 1)
    rows[9:9] = [[], ["", *padding]] * ("blank" in odd)
    rows += [[], ["Source: annual reports, 2020", *padding]] * ("foot" in odd)
    rows[:0] = [["Panel of firms, 1990 to 1995", *padding], []] * ("title" in odd)
    text = io.StringIO()
    text.write(
        f"sep={separator}{ending}" * ("sep" in odd) + f"# made by hand{ending}" * ("comment" in odd)
    )
    quoting = csv.QUOTE_ALL if "quoted" in odd or "\n" in name else csv.QUOTE_MINIMAL
    csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting).writerows(rows)
    path = tmp_path_factory.getbasetemp() / "any form [1].parquet"  # content counts, not the name
    path.write_bytes(pack(text.getvalue().encode(encoding)))
    assert sum("was read with" in note for note in check(path).notes) <= 1


@pytest.mark.parametrize("names", [False, True])
def test_aligned_columns(tmp_path, names):
    data = DATA.with_columns(firm="Firm no " + pl.col("firm").cast(str)) if names else DATA
    lines = [data.columns, *data.rows()]
    text = "".join("".join(f"{'.' if v is None else v:>14}" for v in line) + "\n" for line in lines)
    (tmp_path / "data.txt").write_text(text)
    check(tmp_path / "data.txt")


def test_row_names_as_r_writes_them(tmp_path):
    rows = [
        f'"{i}" ' + " ".join(map(str, row)).replace("None", "NA")
        for i, row in enumerate(DATA.rows())
    ]
    (tmp_path / "data.txt").write_text("\n".join(['"firm" "year" "y" "x"', *rows]) + "\n")
    check(tmp_path / "data.txt")


@pytest.mark.parametrize("kind", ["parquet", "ipc", "ipc_stream", "csv"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_typed_containers(tmp_path, kind, pack, monkeypatch):
    monkeypatch.setenv("PANELSE_HELD_BYTES", "0")
    typed = DATA.with_columns(
        pl.col("firm").cast(str).cast(pl.Categorical),
        pl.col("year").cast(pl.Float32),
        pl.col("y").cast(str).cast(pl.Decimal(12, 2)),
        pl.col("x").fill_null(float("nan")),
    )
    content = io.BytesIO()
    getattr(typed, f"write_{kind}")(content)
    (tmp_path / "data").write_bytes(pack(content.getvalue()))
    assert not any("was read" in note for note in check(tmp_path / "data").notes)


def test_narrow_integers_are_computed_as_floats():
    data = make_panel().with_columns(a=(pl.col("x") * 20).cast(pl.Int8), b=pl.col("flag") > 0)
    formula = "y ~ a:a + I(a * a) + b"
    same_results(panelse.fit(data, formula), panelse.fit(data.cast(pl.Float64), formula))


def test_folders_and_globs_of_parquet(tmp_path):
    for (year,), part in DATA.partition_by("year", as_dict=True, include_key=False).items():
        (folder := tmp_path / "panel [v2]" / f"year={year}").mkdir(parents=True)
        part.write_parquet(folder / "part.parquet")
    (tmp_path / "panel [v2]" / "_SUCCESS").touch()
    check(tmp_path / "panel [v2]")
    check(tmp_path / "panel*" / "*" / "*.parquet")


@pytest.mark.parametrize("version", [114, 118])
def test_stata(tmp_path, version):
    frame = DATA.with_columns(year=pl.datetime("year", 12, 31)).to_pandas()
    frame.to_stata(
        tmp_path / "data", write_index=False, version=version, convert_dates={"year": "td"}
    )
    check(tmp_path / "data")
    (tmp_path / "cut").write_bytes((tmp_path / "data").read_bytes()[:-400])
    with pytest.raises(panelse.DataError, match="cut short"):
        check(tmp_path / "cut")


def test_sas():
    """The file holds the sample's first 100 rows, converted from Stata's format by ReadStat."""
    path, options = (
        Path(__file__).parent / "formats/first-100.sas7bdat.gz",
        {"cluster": "firm,year"},
    )
    expected = panelse.fit(pl.read_parquet(SAMPLE).head(100), "roa ~ pb", **options)
    same_results(panelse.fit(path, "roa ~ pb", **options), expected)


def test_excel_with_a_title_dates_errors_and_a_second_sheet(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"default_date_format": "yyyy-mm-dd"}) as book:
        book.add_worksheet("Notes").write(0, 0, "read me")
        sheet = book.add_worksheet("Panel")
        sheet.write(0, 0, "Simulated panel")
        sheet.write_row(2, 0, DATA.columns)
        for i, (firm, year, y, x) in enumerate(DATA.rows(), start=3):
            sheet.write_row(i, 0, [firm, date(year, 12, 31), y, "NA" if x is None else x * 1e-9])
            if x is None and i % 2:
                sheet.write_formula(i, 3, "=1/0", None, "#DIV/0!")
        sheet.write(DATA.height + 4, 0, "Source: none")
    with pytest.raises(panelse.DataError, match=r"'Notes' and 'Panel'.*--sheet"):
        check(tmp_path / "book.xlsx")
    result = panelse.fit(tmp_path / "book.xlsx", "y ~ I(x * 1e9)", sheet="panel", **OPTIONS)
    same_results(result, EXPECTED, 1e-12)


def test_tables_in_memory():
    frame = DATA.to_pandas()
    periods = frame.assign(
        year=frame["year"].astype(str).astype("period[Y]"), junk=[object()] * len(frame)
    )
    for table in (DATA.lazy(), DATA.to_arrow(), frame, frame.set_index(["firm", "year"]), periods):
        check(table)


@pytest.mark.parametrize("late", [b"caf\xe9,1990,,", b"\n", b"a,1990,.,."])
def test_an_oddity_far_down_a_clean_file(tmp_path, late):
    filler = b"filler,1990,,\n" * 90_000
    (tmp_path / "data.csv").write_bytes(
        DATA.write_csv().encode() + filler + late + b"\n" + filler[:28]
    )
    check(tmp_path / "data.csv")


def test_na_lists_codes_for_numbers_but_spares_tickers(tmp_path):
    tickers = dict(
        zip(range(100, 108), ["NA", "C", "B", "NULL", "INF", "GM", "T", "X"], strict=True)
    )
    codes = pl.when(pl.col("year") % 2 == 0).then(pl.lit("C")).otherwise(pl.lit("-99.0"))
    DATA.with_columns(
        pl.col("firm").replace_strict(tickers), pl.col("x").cast(str).fill_null(codes)
    ).write_csv(tmp_path / "data.csv")
    assert any("'NA'" in note for note in check(tmp_path / "data.csv", na="B,C,-99").notes)
    check(DATA.fill_null(-99), na=[-99])


def test_na_is_missing_among_numeric_ids(tmp_path):
    (tmp_path / "data.csv").write_text(DATA.write_csv() + "NA,1990,1,1\n.,1991,2,2\n")
    check(tmp_path / "data.csv")


def test_one_file_in_two_encodings_names_the_same_firms(tmp_path):
    text = DATA.with_columns(firm="Müller " + pl.col("firm").cast(str)).write_csv()
    (tmp_path / "data.csv").write_bytes(text[:700].encode() + text[700:].encode("cp1252"))
    check(tmp_path / "data.csv")


@pytest.mark.parametrize("line", [",,-,-", "----,----,---,---", ",,USD,-"])
def test_a_rule_or_units_under_the_header(tmp_path, line):
    (tmp_path / "data.csv").write_text(DATA.write_csv().replace("\n", f"\n{line}\n", 1))
    check(tmp_path / "data.csv")


@pytest.mark.parametrize("ids", [("A B", "A\u00a0B"), ("7", "007"), ("7", "7.0"), ("ibm", "IBM")])
def test_ids_that_look_alike_are_kept_apart_with_a_note(ids):
    data = DATA.with_columns(pl.col("firm").cast(str).replace(["100", "101"], ids))
    assert any("look alike" in note for note in check(data).notes)


@pytest.mark.parametrize("name", ["NYSE:IBM", "Total", "#A1", "Note: a firm", "Source"])
@pytest.mark.parametrize("ending", ["\n", "\r"])
def test_last_rows_that_resemble_a_footer_are_data(tmp_path, name, ending):
    data = DATA.sort("firm").with_columns(pl.col("firm").cast(str).replace("107", name), gap=None)
    data.write_csv(tmp_path / "data.csv", line_terminator=ending)
    assert not any("skipped" in note for note in check(tmp_path / "data.csv").notes)


@pytest.mark.parametrize("foot", ["Total,,12,3", "Made:,2020,,", "# rows, 37", "(37 rows)"])
def test_totals_and_remarks_at_the_foot_are_not(tmp_path, foot):
    (tmp_path / "data.csv").write_text(DATA.write_csv() + foot + "\n")
    assert "skipped" in check(tmp_path / "data.csv").notes[0]


def test_a_first_row_of_missing_marks_is_no_header(tmp_path):
    rows = [",firm,year,y,x", "r0,A,NA,NA,NA"]
    rows += [f"r{i},{row}" for i, row in enumerate(DATA.write_csv().splitlines()[1:], start=1)]
    (tmp_path / "data.csv").write_text("\n".join(rows))
    check(tmp_path / "data.csv")
