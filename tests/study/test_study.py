import json
import re
import shutil
import zipfile
from datetime import date
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelse
from panelse.files.text import delimited as text
from panelse.study.keys import OPTIONS
from tests.helpers import ROOT, close, make_panel

PANEL, OTHER = make_panel(), make_panel(1)
TOP = 'file = "panel.csv"\n'


@pytest.fixture
def folder(tmp_path):
    PANEL.write_csv(tmp_path / "panel.csv")
    OTHER.write_parquet(tmp_path / "other.parquet")
    return tmp_path


@pytest.fixture
def study(folder):
    def write(source):
        (folder / "study.toml").write_text(source, "utf-8")
        return folder / "study.toml"

    return write


def test_the_keys_that_read_a_file_keep_their_meaning(folder):
    path = shutil.copy(Path(__file__).with_name("version-1-reading.toml"), folder)
    data = PANEL.select("firm", "y", "x", day=pl.format("01/02/{}", "year"))
    marked = data.with_columns(x=pl.when(firm=101).then(-9.0).otherwise("x")).write_csv()
    with zipfile.ZipFile(folder / "download.zip", "w") as archive:
        archive.writestr("panel.csv", "a,b,c,d,e\n" + marked.replace("\n", "\n0,0,0,0\n", 1))
        archive.writestr("readme.txt", "Simulated.")
    expected = panelse.fit(PANEL, "y ~ lag(x)", filter="firm != 101", entity="firm", time="year")
    close(panelse.run(path).tidy()["std_error"], expected.tidy()["std_error"])


def test_the_keys_of_further_standard_errors_keep_their_meaning(folder):
    found = panelse.run(shutil.copy(Path(__file__).with_name("version-1-errors.toml"), folder))
    expected = [
        panelse.fit(PANEL, "y ~ x + C(year)", se="cluster:year", keep_degenerate=True),
        panelse.fit(PANEL, "y ~ x", cluster="firm,year", se="wild-serial", reps=99),
    ]
    assert found.tidy()["p_value"].is_finite().all()
    close(found.tidy()["p_value"], pl.concat(it.tidy()["p_value"] for it in expected))


def test_the_keys_of_further_exhibits_give_what_their_commands_give(folder):
    panelse.run(shutil.copy(Path(__file__).with_name("version-1-exhibits.toml"), folder))
    data, firm = PANEL.with_columns(big=pl.col("firm") % 2), {"se": "cluster:firm"}
    models = panelse.fit(data, "y ~ x + sw0(z) | firm", estimate="total = x + z", stats="f", **firm)
    close(pl.read_parquet(folder / "models.parquet")["statistic"], models.tidy()["statistic"])
    grid = {"by": "region,big", "layout": "grid", "difference": True, "stats": "mean,p90"}
    # The stats and stars at the top are for the regressions alone.
    expected = {
        "grid": panelse.summary(data, "y", **grid, **firm),
        "plain": panelse.summary(data, "y + x"),
        "correlations": panelse.summary(data, "y + x", correlations=True),
        "starred": panelse.summary(data, "y + x", correlations=True, stars=True),
    }
    for name, result in expected.items():
        assert (folder / f"{name}.csv").read_text() == result.to_csv()
    rolling = {"by": "big", "time": "year", "where": "firm < 102", "window": 6, "min_rows": 4}
    windows = panelse.groups(data, "y ~ x", **rolling).tidy()
    close(pl.read_parquet(folder / "windows.parquet")["b_x"], windows["b_x"])
    assert len(list(folder.glob("*.svg"))) == 3


def test_a_plot_of_many_groups_stays_out_of_the_tables(study, cli):
    plot = '[[table]]\nsummary = "y"\nby = "bin(x, 60)"\n'
    path = study(f'{TOP}[[table]]\nsummary = "x"\n{plot}output = "means.png"\n')
    assert cli("run", path).code == 0 and path.with_name("means.png").exists()
    assert [row["variable"] for row in cli("run", path, "--format", "tidy").records] == ["x"]
    assert "takes up to 50" in cli("run", study(TOP + plot)).err


@pytest.mark.parametrize(
    ("keys", "mend"),
    [
        (r'file = "C:\Users\me\panel.csv"', 'file = "C:/Users/me/panel.csv"'),
        (r'file = "..\data\panel.csv"' + "\r", 'file = "../data/panel.csv"'),
        (r'file = "data\funda.csv"', "data/funda.csv"),
        (TOP + r'output = ["out\tables\results.tex"]', "out/tables/results.tex"),
        (
            'data = "a"\n[dataset.a]\n' + TOP + r"""steps = ["append('raw\new.csv')"]""",
            "raw/new.csv",
        ),
    ],
)
def test_backslashes_in_a_path_are_named_and_mended(keys, mend, study):
    with pytest.raises(panelse.UsageError, match="backslash starts an escape") as caught:
        panelse.run(study(f'{keys}\n[[table]]\nformula = "y ~ x"\n'))
    assert mend in str(caught.value)


def test_notes_name_keys_and_only_a_tables_own_unused_keys(folder):
    top = 'file = "panel.csv"\ncluster = ["firm", "year"]\nreps = 99\nformula = "y ~ x"\n'
    (folder / "study.toml").write_text(top + "[[table]]\n[[table]]\nseed = 1\n")
    notes = panelse.run(folder / "study.toml").notes
    assert not any("--" in note or "reps" in note for note in notes)
    assert any(note.endswith('See se = "block-jackknife".') for note in notes)
    assert any(note.startswith("In [[table]] 2: seed has no effect") for note in notes)


def test_a_version_1_file_gives_what_its_commands_give(folder, cli):
    path = shutil.copy(Path(__file__).with_name("version-1.toml"), folder)
    ran = cli("run", path)
    assert (ran.code, ran.out) == (0, "")
    found = pl.read_parquet(folder / "paper.parquet")
    assert found.columns[-3:] == ["n_obs", "table", "column"]
    firm = {"se": "cluster:firm"}
    expected = [
        panelse.fit(PANEL, "y ~ x + z + z1", drop="z,z1", **firm),
        panelse.fit(
            PANEL, "y ~ x + z + z1", drop="z,z1", where="year >= 1995", weights="w", **firm
        ),
        panelse.fit(OTHER, "y ~ lag(x) + sqrt(w) | firm", cluster="firm,year", se="cluster"),
        panelse.fit(PANEL, "flag ~ x", model="logit", se="white", margins=True),
    ]
    for column, result in enumerate(expected, start=1):
        fields = ["estimate", "std_error", "n_obs"]
        close(
            found.filter(table=3, column=column)[fields].to_numpy(),
            result.tidy()[fields].to_numpy(),
        )
    paper = (folder / "paper.tex").read_text()
    assert paper.count(r"\begin{table}") == 2 and "Panel B: Correlations" in paper
    for row in ("Sample & All & Late & Other & All", "Controls & Yes & Yes & No & No", "Size &"):
        assert row in paper
    assert "Standard errors & " in paper and "Difference" in (folder / "groups.md").read_text()


def test_the_sample_study_makes_a_whole_paper(tmp_path):
    for name in ("study.toml", "profitability.parquet"):
        shutil.copy(ROOT / "sample_data" / name, tmp_path)
    result = panelse.run(tmp_path / "study.toml")
    assert len(openpyxl.load_workbook(tmp_path / "paper.xlsx").worksheets) == 4
    assert result.tidy()["table"].unique().to_list() == [3, 4, 5]
    assert [it["table"] for it in json.loads(result.to_json())["tables"]] == [1, 2, 3, 4, 5]


def test_a_file_is_read_once_for_all_its_tables(study, monkeypatch):
    scans, scan = [], text._TextFile.scan
    monkeypatch.setattr(text._TextFile, "scan", lambda *given: scans.append(1) or scan(*given))
    tables = [
        'formula = "y ~ x"',
        'formula = "z ~ w | ind"\nwhere = "x > 0"',
        'summary = "z1 + z2"',
    ]
    panelse.run(study(TOP + "".join(f"[[table]]\n{table}\n" for table in tables)))
    assert len(scans) == 1


def test_what_a_table_does_not_use_is_not_evaluated(study):
    lets = '[let]\nlost = "log(absent)"\nind = "1"\nlate = "lag(x)"\n'
    idle = 'test = "z = 0"\nkeep = "z"\nleft = 1\nfirst_stage = true\ndifference = true\n'
    result = panelse.run(study(f'{TOP}{idle}{lets}[[table]]\nformula = "y ~ x"'))
    close(result.tidy()["estimate"].to_numpy(), panelse.fit(PANEL, "y ~ x").tidy()["estimate"])


@pytest.mark.parametrize("key", ['keep = "{}"', 'drop = ["x", "{}"]', 'test = "{} = 1"'])
def test_a_name_at_the_top_that_no_table_has_gets_a_note(key, study):
    tables = '\n[[table]]\nformula = "y ~ x"\n[[table]]\nformula = "y ~ x + endog"'
    assert not panelse.run(study(TOP + key.format("endog") + tables)).notes
    (note,) = panelse.run(study(TOP + key.format("endg") + tables)).notes
    assert "'endg', which no table has. Did you mean 'endog'?" in note


def test_another_file_need_not_have_the_panels_columns(study, folder):
    OTHER.drop("firm", "year").write_csv(folder / "flat.csv")
    top = 'file = "flat.csv"\ncluster = "firm"\nentity = "firm"\ntime = "year"\nse = "cluster"\n'
    tables = '[[table]]\nsummary = "x"\n[[table]]\nformula = "y ~ x"\ncluster = "ind"\n'
    found = panelse.run(study(top + tables)).tidy()["std_error"].to_numpy()
    close(found, panelse.fit(OTHER, "y ~ x", se="cluster:ind").tidy()["std_error"])
    with pytest.raises(panelse.DataError, match=r"table 1: .* no column 'firm'"):
        panelse.run(study(top + '[[table]]\nsummary = "lag(x)"'))


def test_empty_text_unsets_an_inherited_key(study):
    source = f'{TOP}weights = "w"\nwhere = "x > 0"\n[[table]]\nformula = "y ~ x"\n'
    result = panelse.run(study(source + 'weights = ""\nwhere = ""'))
    close(result.tidy()["estimate"].to_numpy(), panelse.fit(PANEL, "y ~ x").tidy()["estimate"])


COLUMN = '[[table]]\nformula = "y ~ x"\n[[table]]\n[[table.column]]\nformula = "y ~ x"\n'


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (COLUMN + 'clustr = "firm"', "table 2, column 1: There is no key 'clustr'.*'cluster'"),
        (COLUMN + 'model = "logti"', "table 2, column 1: model takes ols"),
        (COLUMN + 'where = "x >"', "table 2, column 1: Expected"),
        (COLUMN + 'se = "cluster"', "table 2, column 1: cluster needs columns"),
        (COLUMN + "stars = true", "column 1: stars belongs to a"),
        (COLUMN + "margins = true", "column 1: margins goes with"),
        (COLUMN + "[[table.column]]", "table 2, column 2: It needs one formula"),
        ('stars = "yes"\n' + COLUMN, "study.toml: stars takes true or false"),
        ("digits = 1.5\n" + COLUMN, "digits takes a whole number"),
        ('let = { a = "b", b = "a" }\n' + COLUMN, "defined by one another"),
        ('let = { a = "__import__(1)" }\n' + COLUMN, "study.toml: There is no function"),
        ('row = { A = ["1", "2"] }\n' + COLUMN, "table 1: row 'A' has 2 cells"),
        (COLUMN + 'test = "xx = 0"', "table 2: test names 'xx'.*'x'"),
        ('[[table]]\nformula = "y ~ x + C(ind)"\nkeep = "xx"', "table 1: keep 'xx' matches no"),
        ('[[table]]\nsummary = "x + z"\ndrop = "y"', "table 1: drop 'y' matches no"),
        ('output = "paper.rtf"\n' + COLUMN, "table 1: The format of"),
        ('output = "paper.png"\n' + COLUMN, "table 2: The plot"),
        ('scheduler = "tcp://127.0.0.1:1"\n' + COLUMN, "opens no connection"),
        ("version = 2\n" + COLUMN, "Upgrade panelse"),
        ('[table]\nformula = "y ~ x"', "two brackets"),
        ('[[table]]\nsummary = "x"\nshow = "se"', "table 1: A summary has no use for show"),
        ('[[table]]\ntitle = "Empty"', "table 1: It needs a formula"),
        ("[[table]]\nformula = y ~ x", "not valid TOML.*line 3"),
        ("", "no table"),
    ],
)
def test_a_mistake_is_placed_before_any_file_is_opened(source, message, study):
    with pytest.raises(panelse.UsageError, match=message):
        panelse.run(study('file = "absent.csv"\n' + source))


@pytest.mark.parametrize("output", ["panel.csv", "./sub/../panel.csv", "other.parquet", "link.csv"])
def test_an_output_never_replaces_an_input(output, study, folder):
    (folder / "sub").mkdir()
    (folder / "link.csv").symlink_to(folder / "study.toml")
    tables = f'[[table]]\noutput = "{output}"\n[[table]]\nfile = "other.parquet"\n'
    path = study(f'{TOP}formula = "y ~ x"\n{tables}')
    before = {file: file.read_bytes() for file in folder.glob("*.*")}
    with pytest.raises(panelse.UsageError, match="is the input"):
        panelse.run(path)
    assert before == {file: file.read_bytes() for file in folder.glob("*.*")}


@pytest.mark.parametrize(
    "fault",
    [
        'where = "x > 99"',
        'formula = "y ~ C(ind)"\nkeep = "C(ind)[7]"',
        f'label.x = "{"x" * 40_000}"',
    ],
    ids=["rows", "keep", "label"],
)
def test_a_failed_run_leaves_every_output_as_it_was(fault, study, folder, cli):
    (folder / "a.tex").write_text("earlier")
    tables = f'[[table]]\noutput = "a.tex"\n[[table]]\noutput = "b.xlsx"\n{fault}'
    path = study(f'{TOP}formula = "y ~ x"\n{tables}')
    before = set(folder.iterdir())
    ran = cli("run", path)
    assert ran.code and not ran.out
    assert (folder / "a.tex").read_text() == "earlier" and set(folder.iterdir()) == before


def test_format_and_o_stand_in_for_the_studys_outputs(study, folder, cli):
    path = study(f'{TOP}formula = "y ~ x"\n[[table]]\noutput = "a.md"\n[[table]]\ntitle = "Loose"')
    assert {row["table"] for row in cli("run", path, "--format", "tidy").records} == {"1", "2"}
    assert cli("run", path, "-o", folder / "b.md").out == "" and not (folder / "a.md").exists()
    assert cli("run", path).out.count("Regressor") == 1 and (folder / "a.md").exists()


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_toml(k)} = {as_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    if isinstance(value, str):
        return re.sub("[\x7f]", r"\\u007f", json.dumps(value, ensure_ascii=False))
    return str(value).lower()


WORDS = ["", "y ~ x", "y ~ x | firm", "flag ~ z", "x + z", "x", "firm", "year", "region", "x > 0"]
WORDS += [
    "white",
    "cluster",
    "fm",
    "logit",
    "models",
    "ci",
    "n",
    "panel.csv",
    "o.md",
    "o.xlsx",
    ".",
]
SCALARS = st.one_of(
    st.sampled_from(WORDS),
    st.text(st.characters(codec="utf-8", exclude_characters="/~"), max_size=6),
    st.booleans(),
    st.sampled_from([0, 1, 2, -1, 2**70, 0.5, float("nan"), float("inf"), date(2020, 1, 1)]),
)
VALUES = (
    SCALARS
    | st.lists(SCALARS, max_size=2)
    | st.dictionaries(st.sampled_from(WORDS), SCALARS | st.lists(SCALARS, max_size=2), max_size=2)
)
KEYS = [*OPTIONS.keys() - {"workers"}, "file", "formula", "summary", "panel", "output", "version"]
PLACES = st.dictionaries(
    st.sampled_from(sorted([*KEYS, "table", "column", "?"])), VALUES, max_size=2
)


@settings(max_examples=400)
@given(top=PLACES, table=PLACES, columns=st.lists(PLACES, max_size=1), junk=st.binary(max_size=3))
def test_any_toml_gives_a_result_or_one_of_our_errors(top, table, columns, junk, tmp_path_factory):
    folder = tmp_path_factory.getbasetemp() / "fuzz"
    if not folder.exists():
        folder.mkdir()
        PANEL.write_csv(folder / "panel.csv")
    tables = [{"column": columns, **table}]
    document = {"file": "panel.csv", "formula": "y ~ x", "table": tables, **top}
    source = "".join(f"{as_toml(k)} = {as_toml(v)}\n" for k, v in document.items()).encode()
    (folder / "study.toml").write_bytes(source + junk[2:])
    study = re.escape(str(folder / "study.toml"))
    try:
        assert panelse.run(folder / "study.toml").to_text()
    except panelse.UsageError as error:
        assert re.match(
            rf"{study}(, table 1(, column 1)?:|, line \d+:|:| is not valid| has a v)", str(error)
        )
    except panelse.DataError as error:  # only a table's data can be at fault
        assert re.match(rf"{study}, table 1(, column 1)?: ", str(error))


@pytest.mark.parametrize("table", ['summary = "v"', 'summary = "x"\nby = "day"'])
def test_a_summary_groups_by_the_periods_that_the_regressions_do(tmp_path, table):
    data = make_panel().with_columns(day=pl.date("year", 3 + 3 * (pl.col("firm") % 4), 28))
    data.write_parquet(tmp_path / "data.parquet")
    top = 'file = "data.parquet"\ncluster = ["firm", "day"]\ntime_step = "year"\n'
    top += 'let = { v = "winsor(x, 0.2, by=day)" }\n'
    (tmp_path / "study.toml").write_text(f"{top}[[table]]\n{table}\n")
    by = "year" if "by" in table else ()
    expected = panelse.summary(data, "x" if by else "winsor(x, 0.2, by=year)", by=by)
    close(panelse.run(tmp_path / "study.toml").tidy()["sd"], expected.tidy()["sd"])
