"""Layouts of public downloads, and evidence that does not bear on a guess. All are made up."""

import json

import openpyxl
import pandas as pd
import pytest

import panelse


@pytest.fixture
def read(tmp_path):
    def read(content, *steps, **options):
        path = tmp_path / "data"
        if isinstance(content, str):
            path.write_text(content)
        else:
            content.save(path)
        return panelse.prepare(path, *steps, **options)

    return read


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


@pytest.mark.parametrize(
    "periods", [["2018", "2019"], ["2019-01", "2019-02"], ["2019Q2", "2019Q1"]]
)
def test_eurostats_flags_and_colons(periods, read):
    header = "\t".join(["freq,unit,geo\\TIME_PERIOD", *(f"{it} " for it in periods)])
    result = read(f"{header}\nA,PC,AT\t12.3 p\t: c\nA,PC,BE\t: \t-4 e\nA,PC,BG\t1.234 \t7 \n")
    assert result.data.columns[1:] == periods
    assert result.data[:, 1:].rows() == [(12.3, None), (None, -4), (1.234, 7)]
    assert "'12.3 p' in line 2" in " ".join(result.notes)


def test_a_flag_in_any_other_file_is_no_number(read):
    with pytest.raises(panelse.DataError, match=r"'12\.3 p', which is not a number"):
        read("geo,x\nAT,1.5\nBE,2.5\nBG,12.3 p\nCY,3.5\n", "collapse(x = sum(x))")


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ([None, 1995, 1996, 1997], ["column_1", "1995", "1996", "1997"]),
        (["TIME", "2018", None, "2019"], ["TIME", "2018", "column_3", "2019"]),
        (["Name", 2020, 2015, 2014], ["Name", "2020", "2015", "2014"]),
    ],
)
def test_periods_over_amounts_are_the_header_and_not_the_title(header, names, read):
    flag = 3.5 if header[2] else "p"
    rows = [[f"Country {it}", it + 0.5, flag if it % 2 else None, it / 4] for it in range(9)]
    found = read(workbook([["Growth of output"], header, *rows])).data
    assert (found.columns, found.height) == (names, 9)


def test_pandas_index_over_text(read):
    frame = pd.DataFrame({"name": ["Alder", "Birch"], "kind": ["large", "small"]}, ["AAX", "BQT"])
    assert read(frame.to_csv()).data.rows() == list(frame.itertuples(name=None))


@pytest.mark.parametrize("values", [["Alder Inc", "Birch Corp"], ["S&P 500", "Russell 2000"]])
def test_one_column_whose_values_hold_spaces(values, read):
    assert read("\n".join(["firm", *values, ""])).data["firm"].to_list() == values


@pytest.mark.parametrize("codes", ["2834,2836", "28,35,36"])
def test_a_list_of_codes_proves_no_decimal_comma(codes, read):
    text = f'sales,codes,share\n"2,820","{codes}",0.5\n"1,100",7372,0.25\n'
    assert read(text, "collapse(sales = sum(sales))").data.item() == 3920


@pytest.mark.parametrize(
    ("above", "labels", "below", "is_code"),
    [
        ("Data for day 5 is missing\n", "", "", False),
        ("A value of 5 means missing\n", "", "", True),
        ("", "Respondent,Income (5 = not reported)\n", "", True),
        ("", "", "# 5 = not reported\n", True),
    ],
)
def test_only_prose_that_explains_a_code_makes_it_one(above, labels, below, is_code, read):
    text = f"{above}unit,x\n{labels}" + "".join(f"U{it},{it}\n" for it in range(9)) + below
    if is_code:
        with pytest.raises(panelse.DataError, match="5 means missing"):
            read(text, "collapse(x = sum(x))")
    assert (
        read(text, "collapse(x = sum(x))", na="5" if is_code else ()).data.item()
        == 36 - 5 * is_code
    )


def test_none_among_bands_is_a_level_and_na_is_missing(read):
    found = read("band,x\nNone,1\n1-9,2\n50+,3\nNA,4\n").data
    assert found["band"].to_list() == ["None", "1-9", "50+", None]


def test_two_digit_years_round_a_whole_century_are_refused(read):
    text = "date,x\n" + "".join(f"12/31/{year % 100:02},1\n" for year in range(1926, 2026))
    with pytest.raises(panelse.DataError, match="which century"):
        read(text, "let(year = year(date))")
    shorter = read(text.replace("12/31/26,1\n", ""), "let(year = year(date))").data
    assert shorter["year"].to_list() == list(range(1927, 2026))


def test_text_cells_with_points_are_thousands_beside_decimal_commas(read):
    rows = [
        ["unit", "text", "number", "quote"],
        ["a", "3.762", 3.762, "5,1"],
        ["b", "958", 1.5, "0,9"],
    ]
    assert read(workbook(rows)).data[:, 1:3].rows() == [(3762, 3.762), (958, 1.5)]


def test_merged_cells_beside_a_formatted_margin(read):
    book = workbook([[None, "firm", "x"], [None, "A", 1], [None, None, 2], [None, "B", 3]])
    book.active.merge_cells("B2:B3")
    book.active["A1"].font = openpyxl.styles.Font(bold=True)
    assert read(book).data.rows() == [("A", 1), ("A", 2), ("B", 3)]


@pytest.mark.parametrize("index", [[0, 1], ["AAX", "BQT"]])
@pytest.mark.parametrize("orient", ["columns", "index"])
@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_object_of_objects(index, orient, indent, read):
    frame = pd.DataFrame({"cik": [320193, 789019], "title": ["Alder", "Birch"]}, index)
    found = read(frame.to_json(orient=orient, indent=indent)).data
    assert found.columns == ["column_1", "cik", "title"]
    assert found[:, 1:].rows() == [(320193, "Alder"), (789019, "Birch")]


def test_one_that_shows_neither_rows_nor_columns_is_refused(read):
    with pytest.raises(panelse.DataError, match="rows or columns"):
        read(json.dumps({"a": {"x": 1, "y": 2}, "b": {"x": 3, "y": 4}}))


def test_the_advice_on_repeated_names_works(read):
    text = "Code,Code,x\n1,2,3\n4,5,6\n"
    with pytest.raises(panelse.DataError, match=r"columns 1 and 2\).*--header none.*column_1"):
        read(text, "collapse(n = sum(Code))")
    assert read(text, "collapse(n = sum(column_1))", header="none", skip_lines=1).data.item() == 5
