"""The docs say what the product does, and the code keeps its shape."""

import ast
import re
import runpy
import shlex
import shutil
from pathlib import Path
from typing import get_args

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import panelse
from panelse.formula.functions import FUNCTIONS
from panelse.methods.catalogue import METHODS
from panelse.options.conventions import PACKAGES, Package
from panelse.options.models import MODELS, ModelName
from tests.helpers import ROOT, SAMPLE, blocks, close, make_panel, run_shown

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def project_folder(tmp_path, monkeypatch):
    """A stand-in for the checkout, and for the tutorial's folder."""
    monkeypatch.chdir(tmp_path)
    Path("docs").symlink_to(ROOT / "docs")
    shutil.copytree(ROOT / "sample_data", "sample_data")  # the sample study writes beside itself
    for name in ("funda.csv.gz", "company.csv"):
        shutil.copy(f"sample_data/{name}", ".")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_what_a_page_shows_works(page, project_folder, cli):
    """A block of text right below a command is its output, with ⋮ for lines left out."""
    source = page.read_text("utf-8")
    pattern = r"```(\w+)\n(.*?)```(?:\n\n```text\n(.*?)```)?"
    for language, code, shown in re.findall(pattern, source, re.DOTALL):
        if language == "python":
            exec(code, {})
        elif language == "toml":
            path = Path("study.toml" if code.startswith("# study.toml") else "sample_data/it.toml")
            path.write_text(code, "utf-8")
            assert cli("run", path).code == 0
        elif language == "sh" and (ran := run_shown(code, cli)):
            assert bool(ran.code) == shown.startswith("panelse: "), (code, ran.err)
            expected = ".*".join(map(re.escape, shown.split("⋮\n")))
            assert not shown or re.fullmatch(expected, ran.out + ran.err, re.DOTALL), code
    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", source):
        target = page.parent / link if link else page
        assert target.exists(), link
        headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else []
        assert not anchor or anchor in (
            re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in headings
        )


def test_each_command_for_people_from_stata_and_r_runs(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    for name in ("data.dta", "other.dta"):
        make_panel().to_pandas().to_stata(name, write_index=False)
    page = (ROOT / "docs" / "stata-and-r.md").read_text("utf-8")
    rows = [line for line in page.splitlines() if line.startswith("|") and "`" in line]
    assert len(rows) > 30
    for row in rows:
        command, *words = shlex.split(row.split("`")[-2].replace("\\|", "|"))
        ran = cli(command, "data.dta", *words)
        assert ran.code == 0, (row, ran.err)


def test_the_readme_shows_real_output_and_the_command_that_ci_runs():
    assert "```\n\n```text\nroa ~" in (ROOT / "README.md").read_text("utf-8")
    assert blocks(ROOT / "README.md", "sh")[1].strip() in (ROOT / ".ci" / "run").read_text()


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_a_powershell_form_has_the_words_of_a_command_that_is_run(page):
    def commands(language, continued):
        text = "".join(blocks(ROOT / page, language)).replace(f"{continued}\n", "")
        return [line.split() for line in re.findall("panelse (.*)", text)]

    (found,) = commands("powershell", "`")
    assert found in commands("sh", "\\")


def test_the_contributing_pages_method_plugs_in(monkeypatch):
    names = {}
    exec(blocks(ROOT / "CONTRIBUTING.md", "python")[0], names)
    monkeypatch.setitem(METHODS, "sum", names["EntityPlusTime"])
    vcov = panelse.fit(make_panel(), "y ~ x", cluster="firm,year", se="sum,CL-i,CL-t").vcov
    close(vcov("sum"), vcov("cluster:firm") + vcov("cluster:year"))


def test_so_does_its_function(monkeypatch):
    names = {}
    exec(blocks(ROOT / "CONTRIBUTING.md", "python")[1], names)
    monkeypatch.setitem(FUNCTIONS, "cbrt", names["ENTRY"]["cbrt"])
    data = make_panel().with_columns(by_hand=pl.col("x").sign() * pl.col("x").abs() ** (1 / 3))
    found, expected = (panelse.fit(data, f"y ~ {it}") for it in ("cbrt(x)", "by_hand"))
    close(found.tidy()["estimate"], expected.tidy()["estimate"])


def test_the_reference_is_what_the_declarations_give():
    generated = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert (ROOT / "docs" / "reference.md").read_text("utf-8") == generated


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_functions_usage_runs(name):
    data = make_panel().with_columns(
        x=pl.col("x").abs(),
        a="z",
        b="w",
        sic=2834,
        date=pl.date("year", 6, 30),
        name=pl.lit("Bank"),
    )
    usage = FUNCTIONS[name].usage
    found = panelse.summary(data, f"missing({usage})", entity="firm", time="year").tidy()
    assert usage.startswith(f"{name}(") and found["mean"][0] < 0.5


def test_each_table_has_the_names_that_its_option_takes():
    assert tuple(MODELS) == get_args(ModelName) and tuple(PACKAGES) == get_args(Package)


def test_every_file_that_the_guides_name_exists():
    paths = [path.as_posix() for path in (ROOT / "panelse").rglob("*")]
    for page in (ROOT / "docs" / "architecture.md", ROOT / "CONTRIBUTING.md"):
        for name in re.findall(r"`([\w/]+\.py|[\w/]+(?=/`))", page.read_text("utf-8")):
            assert (ROOT / name).exists() or any(it.endswith(f"/{name}") for it in paths), name


def test_the_citation_has_this_version():
    assert f"\nversion: {panelse.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_sample_comes_from_its_generator():
    generated = runpy.run_path(str(SAMPLE.with_name("generate.py")))["simulate"]()
    for stored in (pl.read_parquet(SAMPLE), pl.read_csv(SAMPLE.with_suffix(".csv"))):
        close(stored.to_numpy(), generated.to_numpy())


@pytest.mark.parametrize("name", ["statements", "returns", "adoption"])
def test_so_do_the_files_of_the_examples(name):
    generated = runpy.run_path(str(SAMPLE.with_name("generate_examples.py")))[name]()
    close(pl.read_parquet(SAMPLE.with_stem(name)).to_numpy(), generated.to_numpy())


def test_and_so_does_the_tutorials_download():
    generated = runpy.run_path(str(SAMPLE.with_name("generate_download.py")))["download"]()
    stored = pl.read_csv(SAMPLE.with_name("funda.csv.gz"), schema=generated.schema)
    assert_frame_equal(stored, generated, abs_tol=2e-3)
    company = runpy.run_path(str(SAMPLE.with_name("generate_download.py")))["company"]()
    assert_frame_equal(pl.read_csv(SAMPLE.with_name("company.csv")), company)


def test_and_the_files_of_the_recipes():
    for name, make in runpy.run_path(str(SAMPLE.with_name("generate_wrds.py")))["FILES"].items():
        generated = make()
        stored = pl.read_csv(SAMPLE.with_name(name), schema=generated.schema)
        assert_frame_equal(stored, generated, abs_tol=2e-2)


LAYERS = "version errors common options engine fixed_effects files formula panel sample models"
LAYERS += " methods postestimation regression diagnostics report saved simulation commands"
LAYERS += " steps study api __init__ cli __main__"


def test_imports_run_with_the_flow_of_data():
    order = LAYERS.split()
    for path in (ROOT / "panelse").rglob("*.py"):
        layer = path.relative_to(ROOT / "panelse").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("panelse"):
                imported = [*node.module.split("."), node.names[0].name][1]
                assert order.index(imported) <= order.index(layer), (path.name, node.module)


def test_nothing_private_is_imported():
    for path in (ROOT / "panelse").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("panelse"):
                assert not [it.name for it in node.names if re.match("_[^_]", it.name)], path.name


def test_every_method_and_model_gives_its_formula():
    from panelse.models import gmm, linear
    from panelse.models.likelihood import binary, ordered, poisson, tobit

    models = [binary.Logit, binary.Probit, poisson.Poisson, ordered.OrderedLogit, tobit.Tobit]
    for estimator in [*METHODS.values(), *models, linear.two_stage, gmm.fit_gmm]:
        assert " = " in (estimator.__doc__ or "").replace("\n", " "), estimator
        assert not estimator.__doc__.startswith(estimator.__name__ + "(")  # a dataclass's own
