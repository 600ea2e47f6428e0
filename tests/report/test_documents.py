"""Word, Excel and HTML, read back by other libraries."""

import sys
import zipfile
from html.parser import HTMLParser

import openpyxl
import polars as pl
import pytest
from docx2python import docx2python

import panelse
from tests.helpers import SAMPLE, make_panel

TEXTS = ["=1+1", "@SUM(A1)", "<r>x</r>", "<b>&amp;", "https://example.org", "1e5", "a\x00\uffffb"]


def journal(**options):
    formulas = ["y ~ x + z", "y ~ x + z | firm"]
    return panelse.fit(
        make_panel(), formulas, se="cluster:firm", layout="models", stars=True, **options
    )


def saved(result, path):
    result.save(path)
    return path


def word_rows(path):
    with docx2python(path) as document:
        return [["".join(cell).strip() for cell in row] for table in document.body for row in table]


def stars(p_value):
    return "*" * sum(p_value < level for level in (0.1, 0.05, 0.01))


def test_word_holds_the_tidy_numbers_with_stars_raised(tmp_path):
    path = saved(result := journal(title="Main"), tmp_path / "t.docx")
    rows = word_rows(path)
    for term in ("x", "z"):
        tidy, place = result.tidy().filter(term=term), [row[0] for row in rows].index(term)
        pairs = zip(tidy["estimate"], tidy["p_value"], strict=True)
        assert rows[place][1:] == [f"{b:.4f}{stars(p)}".replace("-", "−") for b, p in pairs]
        assert rows[place + 1][1:] == [f"({t:.3f})".replace("-", "−") for t in tidy["statistic"]]
    with docx2python(path, html=True) as document:
        assert "<sup>***</sup>" in document.text and "Main" in document.text


@pytest.mark.parametrize(
    ("show", "fields"),
    [
        ("t", ["statistic"]),
        ("se", ["std_error"]),
        ("p", ["p_value"]),
        ("ci", ["conf_low", "conf_high"]),
    ],
)
def test_excel_holds_the_tidy_numbers_at_full_precision(show, fields, tmp_path):
    result = journal(show=show)
    rows = list(openpyxl.load_workbook(saved(result, tmp_path / "t.xlsx")).active.iter_rows())
    names = [row[0].value for row in rows]

    def numbers(row):
        return [cell for cell in row[1:] if cell.value is not None]

    for term in ("x", "z"):
        tidy = result.tidy().filter(term=term)
        estimates, below = (numbers(rows[names.index(term) + step]) for step in (0, 1))
        assert [cell.value for cell in estimates] == pytest.approx(
            tidy["estimate"].to_list(), 1e-15
        )
        assert [cell.value for cell in below] == pytest.approx(
            tidy[fields].to_numpy().ravel(), 1e-15
        )
        for cell, p_value in zip(estimates, tidy["p_value"], strict=True):
            assert f'0.0000"{stars(p_value)}"' in cell.number_format or not stars(p_value)
        assert below[0].number_format.startswith('"[' if show == "ci" else '"(')
    assert {cell.value for cell in numbers(rows[names.index("Observations")])} == {
        make_panel().height
    }


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.update([tag, *dict(attributes)])

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize("text", TEXTS)
def test_users_text_stays_text(text, tmp_path):
    result = journal(
        title=text, note=text, label={"x": text}, heading=[text] * 2, row={text: [text]}
    )
    shown = text.replace("\x00", "\\x00").replace("\uffff", "\\uffff")
    sheet = openpyxl.load_workbook(saved(result, tmp_path / "t.xlsx")).active
    cells = [cell for row in sheet.iter_rows() for cell in row if cell.value == shown]
    assert len(cells) == 8 and all(it.data_type == "s" and not it.hyperlink for it in cells)
    rows = word_rows(saved(result, tmp_path / "t.docx"))
    assert [shown] * 3 in rows
    page = Page(result.to_html())
    assert page.texts.count(shown) == 9
    assert not page.tags & {"script", "link", "img", "a", "b", "r", "src", "href"}


@pytest.mark.parametrize(
    "command",
    [
        ["fit", SAMPLE, "roa ~ pb", "roa ~ db", "--cluster", "firm", "year", "--show", "ci"],
        ["summary", SAMPLE, "roa + pb"],
        ["groups", SAMPLE, "roa ~ pb", "--by", "year"],
        ["describe", SAMPLE],
        ["methods"],
        ["diagnose", SAMPLE, "roa ~ pb", "--cluster", "firm", "year"],
        ["placebo", SAMPLE, "roa ~ pb", "--cluster", "firm", "year", "--reps", "2"],
        ["simulate", "thompson-a", "--reps", "2"],
        ["replicate", "thompson", "--reps", "2", "--se", "white"],
    ],
    ids=lambda command: command[0],
)
def test_every_command_writes_every_format(command, cli, tmp_path):
    paths = [tmp_path / f"t.{kind}" for kind in ("txt", "docx", "xlsx", "html", "parquet")]
    assert cli(*command, *(word for path in paths for word in ("-o", path))).code == 0
    text, word, book, page, rows = paths
    lines = text.read_text().splitlines()
    name = lines[next(i for i, line in enumerate(lines) if "──" in line) + 1].split("  ")[0].strip()
    assert name in [row[0] for row in word_rows(word)] and name in Page(page.read_text()).texts
    assert name in [row[0].value for row in openpyxl.load_workbook(book).worksheets[0].iter_rows()]
    assert pl.read_parquet(rows).height


@pytest.mark.parametrize("kind", ["docx", "xlsx"])
def test_a_rerun_gives_the_same_bytes(kind, tmp_path):
    first, second = (saved(journal(), tmp_path / f"{name}.{kind}") for name in "ab")
    assert first.read_bytes() == second.read_bytes()
    assert {entry.date_time[0] for entry in zipfile.ZipFile(first).infolist()} == {1980}


def test_a_missing_extra_is_named_before_any_work(cli, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "docx", None)
    ran = cli("fit", "absent.csv", "y ~ x", "-o", tmp_path / "t.docx")
    assert ran.code == 1 and 'pip install ".[word]"' in ran.err


def test_no_row_is_taller_than_excel_allows_and_a_long_note_is_whole(tmp_path):
    note = " ".join(f"word{i}" for i in range(1_500))
    journal(note=note, label={"x": "long " * 500}).save(tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert 400 < max(row.height for row in sheet.row_dimensions.values()) <= 409
    assert note in " ".join(filter(None, (cell.value for cell in sheet["A"])))
