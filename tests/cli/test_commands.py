import json
import subprocess
import sys

import pytest

import panelse
from tests.helpers import SAMPLE

FORMULA = "roa ~ pb"


@pytest.mark.parametrize(
    "words",
    [
        [SAMPLE, FORMULA, "--cluster", "firm,year"],
        [SAMPLE, FORMULA, "--cluster", "firm", "--cluster", "year"],
        [SAMPLE, FORMULA, "--cluster=firm", "year"],
        ["--cluster", "firm", "year", SAMPLE, FORMULA],
        [SAMPLE, "--cluster", "firm", "year", FORMULA],
        ["--cluster", "firm", "year", "--level", "0.95", SAMPLE, FORMULA],
        ["--cluster", "firm", "year", SAMPLE, "--keep", "pb", "Intercept", FORMULA],
        ["--cluster", "firm", "year", "--strict", "--", SAMPLE, FORMULA],
    ],
)
def test_lists_may_stand_anywhere(cli, words):
    expected = cli("fit", SAMPLE, FORMULA, "--cluster", "firm", "year")
    assert "L=2" in expected.out
    assert cli("fit", *words) == expected


def test_notes_stand_under_the_table_or_go_to_stderr(cli, tmp_path):
    words = ["fit", SAMPLE, FORMULA, "--cluster", "firm", "year"]
    table, tidy, quiet = cli(*words), cli(*words, "--format", "tidy"), cli(*words, "--quiet")
    assert "Note:" in table.out and not table.err
    assert "Note:" in tidy.err and "Note:" not in tidy.out + quiet.out + quiet.err
    header = "model,term,method,estimate,std_error,statistic,df,p_value,conf_low,conf_high,n_obs"
    assert tidy.out.startswith(header + "\n")

    saved = cli(
        *words, "-o", tmp_path / "a.txt", "-o", tmp_path / "a.json", "-o", tmp_path / "a.tex"
    )
    assert not saved.out and "Note:" in saved.err
    assert (tmp_path / "a.txt").read_text("utf-8") == quiet.out
    assert json.loads((tmp_path / "a.json").read_bytes())["schema"] == 1
    assert r"\toprule" in (tmp_path / "a.tex").read_text()


@pytest.mark.parametrize(
    ("words", "code", "mention"),
    [
        (["nowhere.csv", FORMULA], 1, "nowhere.csv"),
        ([SAMPLE, FORMULA, "--cluster", "frim"], 1, "'firm'"),
        ([SAMPLE, FORMULA, "--cluster", "firm", "--where", "firm == 1"], 1, "one value"),
        ([SAMPLE, FORMULA, "--where", "year > 3000"], 1, "No rows"),
        ([SAMPLE, "roa ~ log(roa)", "--strict"], 1, "--strict"),
        ([SAMPLE, FORMULA, "-o", "nowhere/table.tex"], 1, "folder"),
        ([SAMPLE, FORMULA, "-o", SAMPLE, "--format", "csv"], 2, "input"),
        ([SAMPLE, FORMULA, "-o", "table.rtf"], 2, ".tex"),
        ([SAMPLE], 2, "FORMULA"),
        ([SAMPLE, "roa ~"], 2, "^"),
        ([SAMPLE, FORMULA, "--se", "thomson"], 2, "thompson"),
        ([SAMPLE, FORMULA, "--se", "dk"], 2, "--time"),
        ([SAMPLE, FORMULA, "--level", "95"], 2, "0.95"),
        ([SAMPLE, FORMULA, "--lags", "-1"], 2, "--lags"),
        ([SAMPLE, FORMULA, "--show", "z"], 2, "--show"),
        ([SAMPLE, FORMULA, "--label", "pb"], 2, "name=Text"),
        ([SAMPLE, FORMULA, "--clutser", "firm"], 2, "--cluster"),
        ([SAMPLE, FORMULA, "--cluster", *"abcdefghi"], 2, "limit is 8"),
    ],
)
def test_errors_are_short_and_have_the_right_code(cli, words, code, mention):
    ran = cli("fit", *words)
    assert (ran.code, ran.out) == (code, "")
    assert mention in ran.err and len(ran.err.splitlines()) <= 3


def test_an_unexpected_error_asks_for_a_report(monkeypatch, capsys):
    from panelse.cli.main import main

    monkeypatch.setattr("panelse.commands.fit.run_regression", lambda *_: 1 / 0)
    monkeypatch.delenv("PANELSE_DEBUG", raising=False)
    assert main(["fit", str(SAMPLE), FORMULA]) == 1
    assert "PANELSE_DEBUG=1" in capsys.readouterr().err
    monkeypatch.setenv("PANELSE_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        main(["fit", str(SAMPLE), FORMULA])


def test_help_version_and_completion(cli, monkeypatch):
    assert cli("--version").out == f"panelse {panelse.__version__}\n"
    for command in ("fit", "describe", "diagnose", "placebo", "simulate", "replicate"):
        assert command in cli("--help").out
        assert f"panelse {command} " in cli(command, "--help").out.partition("Example")[2]
    assert "thompson:L" in cli("methods").out
    for name, value in {
        "_PANELSE_COMPLETE": "complete_bash",
        "COMP_WORDS": "panelse fit --clu",
        "COMP_CWORD": "2",
    }.items():
        monkeypatch.setenv(name, value)
    assert cli().out == "--cluster\n"


def test_a_plain_run_imports_nothing_heavy():
    script = (
        "import sys; from panelse.cli.main import main\n"
        "main(['--help']); assert not {'polars', 'numpy'} & set(sys.modules)\n"
        f"assert not main(['fit', {str(SAMPLE)!r}, 'roa ~ pb', '--cluster', 'firm', 'year'])\n"
        "heavy = {'scipy', 'dask', 'distributed', 'matplotlib', 'pandas', 'joblib'}\n"
        "assert not heavy & set(sys.modules), heavy & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_python_rejects_an_unknown_keyword():
    with pytest.raises(panelse.UsageError, match="'cluster'"):
        panelse.fit(SAMPLE, FORMULA, clusters="firm")
