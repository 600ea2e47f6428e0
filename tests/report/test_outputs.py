"""All outputs are written or none, never among the inputs, and an idle flag says so."""

import errno
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import panelse
from panelse.report.writers.latex_text import escape
from tests.helpers import SAMPLE, make_panel


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("parts/2001").mkdir(parents=True)
    make_panel().write_parquet("parts/2001/a.parquet")
    return tmp_path


@pytest.mark.parametrize("source", ["parts", "parts/*/*.parquet", "p*/**/*.parquet", "parts/**"])
@pytest.mark.parametrize("flag", ["--save", "-o"])
def test_an_output_that_the_next_run_would_read_is_refused(source, flag, folder, cli):
    Path("link").symlink_to("parts/2001")
    for target in ("parts/2001/b.parquet", folder / "link" / "b.parquet"):
        ran = cli("fit", source, "y ~ x", flag, target)
        assert ran.code == 2 and "next run would read it" in ran.err
    assert cli("fit", source, "y ~ x", flag, "b.parquet").code == 0
    assert [path.name for path in Path("parts/2001").iterdir()] == ["a.parquet"]


def test_a_file_that_the_pattern_does_not_match_may_lie_beside_the_parts(folder, cli):
    assert cli("fit", "parts/2001/*.parquet", "y ~ x", "--save", "parts/2001/rows.csv").code == 0


@pytest.mark.parametrize("failure", [PermissionError(errno.EACCES, "Locked"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", range(4))
@pytest.mark.parametrize("is_after", [False, True])
def test_a_failure_at_any_rename_leaves_every_file_as_it_was(
    failure, step, is_after, folder, cli, monkeypatch
):
    for name in ("rows.csv", "a.tex", "c.md"):
        Path(name).write_text("earlier")
    replace, calls = Path.replace, []

    def failing(draft, target):
        calls.append(target)
        if len(calls) != step + 1 or is_after:
            replace(draft, target)
        if len(calls) == step + 1:
            raise failure

    monkeypatch.setattr(Path, "replace", failing)
    ran = cli("fit", SAMPLE, "roa ~ pb", "--save", "rows.csv", "-oa.tex", "-ob.html", "-oc.md")
    assert ran.code == (1 if isinstance(failure, OSError) else 130)
    files = {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}
    assert files == dict.fromkeys(["rows.csv", "a.tex", "c.md"], "earlier")


def test_a_locked_target_is_found_before_the_data_are_read(folder, cli, monkeypatch):
    Path("table.docx").write_text("open in Word")
    opening = Path.open

    def locked(path, mode="r", *arguments, **keywords):
        if path.name == "table.docx" and "+" in mode:
            raise PermissionError(errno.EACCES, "Permission denied")
        return opening(path, mode, *arguments, **keywords)

    monkeypatch.setattr(Path, "open", locked)
    assert "no other program has it open" in cli("fit", "none.csv", "y ~ x", "-o", "table.docx").err


def test_a_tilde_is_the_home_folder_in_every_output(folder, cli, monkeypatch):
    monkeypatch.setenv("HOME", str(folder / "parts"))
    assert cli("fit", SAMPLE, "roa ~ pb", "-o", "~/a.tex", "--save=~/b.csv").code == 0
    assert cli("simulate", "thompson-a", "--save", "~/c.csv").code == 0
    panelse.fit(SAMPLE, "roa ~ pb").save("~/d.tex")
    assert {"a.tex", "b.csv", "c.csv", "d.tex"} < {path.name for path in Path("parts").iterdir()}


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        (["summary", "roa + pb", "--correlations", "--stats", "n"], "--stats"),
        (["summary", "roa + pb", "--stars"], "--stars"),
        (["summary", "roa + pb", "--cluster", "firm"], "--cluster"),
        (["fit", "roa ~ pb", "--stars", "--format", "tidy"], "--stars"),
        (["fit", "roa ~ pb", "--note", "Simulated.", "-o", "plot.svg"], "--note"),
        (["fit", "roa ~ pb", "--binscatter", "pb"], "--binscatter"),
        (["fit", "roa ~ pb", "--bins", "5"], "--bins"),
        (["fit", "roa ~ pb", "--lags", "3"], "--lags"),
        (["fit", "roa ~ pb", "--se", "jackknife:year", "--reps", "99"], "--reps"),
        (["fit", "roa ~ pb", "--se", "hc3", "--ssc", "none"], "--ssc"),
        (["fit", "roa ~ pb", "--keep-singletons"], "--keep-singletons"),
        (["fit", "roa ~ pb", "--label", "bp=Price"], "--label 'bp'"),
        (["fit", "roa ~ pb", "--stats", "n,pseudo_r2"], "--stats pseudo_r2"),
        (["fit", "roa ~ pb", "--file-labels"], "--file-labels"),
        (["groups", "roa ~ pb", "--by", "year", "--separator", "tab"], "--separator"),
    ],
)
def test_a_flag_without_an_effect_says_so(words, flag, folder, cli):
    ran = cli(words[0], SAMPLE, *words[1:])
    assert ran.code == 0 and f"{flag} has no effect" in ran.out + ran.err


def test_flags_that_have_an_effect_get_no_such_note(folder, cli):
    flags = "--cluster firm year --se thompson,wild:year --lags 1 --reps 9 --seed 1 --ssc none"
    flags += " --keep-singletons --stars --title Profits --stats n -o a.tex -o plot.svg"
    labels = [f"--label={name}=A" for name in ("roa", "firm", "db", "db:pb", "C(year)", "year")]
    ran = cli(
        "fit", SAMPLE, "roa ~ pb:db + C(year) | firm", *flags.split(), *labels, "--keep=pb:db"
    )
    assert ran.code == 0 and "no effect" not in ran.err
    assert "Profits" in Path("plot.svg").read_text()


def test_groups_csv_spells_out_control_characters():
    data = make_panel().with_columns(name=pl.format("\x1b[31m{}", "ind"))
    text = panelse.groups(data, "y ~ x", by="name").to_csv()
    assert "\x1b" not in text and r"\x1b[31m0" in text


def test_latex_sets_hats_and_bars():
    assert (
        escape("β̂ R̄² ᾱ x̃")
        == r"$\hat{\beta}$ $\bar{\mathrm{R}}$$^2$ $\bar{\alpha}$ $\tilde{\mathrm{x}}$"
    )


@pytest.mark.parametrize(
    ("trouble", "code", "said"),
    [
        ("os.abort()", 1, "aborted, most likely for want of memory"),
        ("os.kill(os.getpid(), signal.SIGSEGV)", -signal.SIGSEGV, "Segmentation fault"),
        ("warnings.warn('from a library')", 0, ""),
    ],
)
def test_a_crash_is_never_silent_and_a_librarys_warning_is(trouble, code, said, folder):
    program = f"""
import os, resource, signal, warnings
from panelse.cli.main import run
from panelse.commands import fit
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
run_regression = fit.run_regression
fit.run_regression = lambda *arguments: [{trouble}, run_regression(*arguments)][1]
run()
"""
    words = [sys.executable, "-c", program, "fit", SAMPLE, "roa ~ pb", "--quiet"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == code and said in done.stderr and bool(said) == bool(done.stderr)


def test_only_a_csv_table_with_more_than_ascii_gets_excels_byte_order_mark(cli, tmp_path):
    words = ("fit", SAMPLE, "roa ~ pb", "--label")
    cli(*words, "pb=Price", "-o", tmp_path / "plain.csv")
    cli(*words, "pb=Été R²", "-o", tmp_path / "marked.csv")
    piped = cli(*words, "pb=Été R²", "--format", "csv").out
    assert (tmp_path / "marked.csv").read_bytes() == b"\xef\xbb\xbf" + piped.encode()
    assert piped.startswith("term") and (tmp_path / "plain.csv").read_bytes().startswith(b"term")
    assert pl.read_csv(tmp_path / "marked.csv")["term"][0] == "Été R²"
    named = ("fit", SAMPLE, "roa ~ é", "--let", "é = pb", "--save", tmp_path / "rows.csv")
    cli(*named, "--format", "tidy", "-o", tmp_path / "tidy.csv")
    assert [(tmp_path / it).read_bytes()[:4] for it in ("rows.csv", "tidy.csv")] == [
        b"firm",
        b"mode",
    ]
