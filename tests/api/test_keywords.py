"""The flags, the help and the Python keywords stay in step."""

import doctest
import inspect
import re
import shutil
import subprocess
import sys

import pytest

import panelse
from panelse.cli.commands import COMMANDS
from panelse.options.commands import TAKES
from panelse.options.conventions import PACKAGES
from panelse.options.declaration import Form
from tests.helpers import ROOT, SAMPLE

FUNCTIONS = [name for name in TAKES if name != "methods"]


def flags_in(text):
    return re.findall(r"^  (?:-\w, )?--([a-z-]+)", text, re.MULTILINE)


def keywords_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        it.name: it.default
        for it in parameters
        if it.kind is it.KEYWORD_ONLY and it.name != "tables"
    }


@pytest.mark.parametrize("command", sorted(COMMANDS.keys() - {"methods"}))
def test_each_flag_is_in_the_help_once_and_is_a_keyword(command, cli):
    flags = flags_in(cli(command, "--help").out)
    keywords = [name.replace("_", "-") for name in keywords_of(getattr(panelse, command))]
    assert sorted(flags) == sorted([*keywords, "output", "format", "quiet", "help"])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_keywords_have_the_declared_defaults(name):
    expected = {it.name: it.default if it.form is Form.ONE else () for it in TAKES[name]}
    if "like" in expected:  # None, so that a value that is given wins over the preset
        expected |= {
            key: None
            for preset in (it.flags for it in PACKAGES.values())
            for key in preset
            if key in expected
        }
    assert keywords_of(getattr(panelse, name)) == expected


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_in_each_docstring_runs(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    names = {it: getattr(panelse, it) for it in FUNCTIONS}
    example = doctest.DocTestParser().get_doctest(names[name].__doc__, names, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def test_help_comes_in_sections_with_examples_and_the_main_flags_first(cli):
    text = cli("fit", "--help").out
    sections = re.findall(r"^(\w[\w ]*):$", text, re.MULTILINE)
    assert (
        ", ".join(sections) == "Arguments, Most used, Data, Model, Standard errors, Table, Running"
    )
    assert text.index("Examples:") < text.index("Arguments:") and flags_in(text)[0] == "cluster"
    assert "\x1b" not in text and max(map(len, text.splitlines())) <= 100
    assert "..." not in cli("--help").out.partition("Commands:")[2]


def test_mypy_checks_a_users_keywords(tmp_path):
    lines = [
        "import panelse",
        'panelse.fit("a.csv", "y ~ x", cluster=["f"], let={"a": "b"}, model="logit").vcov("white")',
        'panelse.fit("a.csv", "y ~ x", clusters="f")',
        'panelse.fit("a.csv", "y ~ x", model="logti")',
        'panelse.summary("a.csv", "x", digits="2")',
        "panelse.regress",
    ]
    (tmp_path / "user.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "user.py"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert set(re.findall(r"user.py:(\d+): error", done.stdout)) == {"3", "4", "5", "6"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_docstring_describes_every_keyword(name):
    function = getattr(panelse, name)
    described = re.findall(r"^    (\w+): \S.{10}", function.__doc__, re.MULTILINE)
    assert sorted(described) == sorted(keywords_of(function))
    assert "--" not in function.__doc__


def test_keywords_that_the_first_release_let_pass_still_do_with_a_warning():
    with pytest.warns(UserWarning, match="is not a keyword of this function") as warned:
        described = panelse.describe(SAMPLE, cluster=["firm", "year"], stars=True, time="year")
    assert [str(it.message).split()[0] for it in warned] == ["cluster", "stars"]
    assert {it.filename for it in warned} == {__file__}
    assert "firm: 434 values" in described.to_text()
    with pytest.raises(panelse.UsageError, match="no option 'by' for diagnose"):
        panelse.diagnose(SAMPLE, "roa ~ pb", cluster="firm", by="year")


@pytest.mark.parametrize(("kind", "wrong"), [(bool, "no"), (str | None, ["firm", "year"])])
def test_a_value_of_another_type_is_refused_by_name(kind, wrong):
    names = [it.name for it in TAKES["fit"] if it.type == kind and it.name != "prefix"]
    assert len(names) > 5
    for name in names:
        with pytest.raises(panelse.UsageError, match=f"{name} takes"):
            panelse.fit(SAMPLE, "roa ~ pb", **{name: wrong})


def test_terms_may_be_a_list_but_a_formula_is_text():
    listed, joined = (panelse.summary(SAMPLE, it) for it in (["roa", "log(pb)"], "roa + log(pb)"))
    assert listed.tidy().equals(joined.tidy())
    with pytest.raises(panelse.UsageError, match="one formula"):
        panelse.diagnose(SAMPLE, ["roa ~ pb"], cluster="firm")
