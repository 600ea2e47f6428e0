"""Whole processes, as cron and pipelines run them."""

import os
import pty
import resource
import select
import shlex
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tests.helpers import COMMAND, SAMPLE

CSV = SAMPLE.with_suffix(".csv")
JOB = ["roa ~ pb", "--cluster", "firm", "year"]
ENDLESS = ["roa ~ pb", "--se", "bootstrap:firm", "--model", "tobit", "--reps", "99999"]
ENDINGS = {signal.SIGINT: 130, signal.SIGTERM: 130, signal.SIGHUP: -signal.SIGHUP}


@pytest.fixture
def environment(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    yield {
        "PATH": os.environ["PATH"],
        "LANG": "C",
        "LC_ALL": "C",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONUTF8": "0",
        "HOME": "/nonexistent",
        "TMPDIR": str(scratch),
    }
    assert not list(scratch.iterdir())


def run(words, environment, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([*COMMAND, *map(str, words)], env=environment, timeout=120, **options)


@pytest.mark.parametrize(
    "script",
    [
        "{panelse} fit {csv} {job} </dev/null",
        "{panelse} fit - {job} <{parquet}",
        "gzip -c {csv} | {panelse} fit - {job}",
        "cat {csv} | {panelse} fit /dev/stdin {job}",
        "{panelse} fit <(cat {parquet}) {job}",
        "mkfifo ../pipe; cat {csv} >../pipe & {panelse} fit ../pipe {job}",
    ],
)
def test_pipes_under_a_bare_environment_give_the_same_bytes(script, environment, tmp_path, cli):
    (folder := tmp_path / "read-only").mkdir(mode=0o555)
    parts = {"panelse": COMMAND, "job": JOB, "csv": [str(CSV)], "parquet": [str(SAMPLE)]}
    script = script.format(**{name: shlex.join(words) for name, words in parts.items()})
    done = subprocess.run(["bash", "-c", script], env=environment, cwd=folder, capture_output=True)
    assert (done.returncode, done.stderr, list(folder.iterdir())) == (0, b"", [])
    assert done.stdout.decode() == cli("fit", SAMPLE, *JOB).out


def test_a_plot_needs_no_home_folder(environment, tmp_path):
    done = run(["fit", SAMPLE, *JOB, "-q", "-o", tmp_path / "plot.png"], environment)
    assert (done.returncode, done.stderr) == (0, b"") and (tmp_path / "plot.png").exists()


@pytest.mark.parametrize("words", [["fit", SAMPLE, *JOB, "--format", "json"], ["--help"]])
def test_a_closed_pipe_ends_the_run_silently(words, environment):
    reader, writer = os.pipe()
    os.close(reader)
    done = run(words, environment, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize("number", ENDINGS)
@pytest.mark.parametrize("reading", [True, False])
def test_a_signal_leaves_no_trace(number, reading, environment, tmp_path):
    (earlier := tmp_path / "table.csv").write_text("earlier")
    words = [*COMMAND, "fit", "-", *ENDLESS, "-o", earlier]
    with subprocess.Popen(
        words, env=environment, stdin=subprocess.PIPE, stderr=subprocess.PIPE
    ) as job:
        job.stdin.write(CSV.read_bytes())  # more than a pipe holds, so the job is under way
        if not reading:
            job.stdin.close()
            time.sleep(1)
        assert list(Path(environment["TMPDIR"]).iterdir())
        job.send_signal(number)
        assert (job.wait(60), job.stderr.read()) == (ENDINGS[number], b"")
    assert earlier.read_text() == "earlier"


@pytest.mark.parametrize("number", ENDINGS)
def test_a_signal_ends_a_long_native_call_and_its_noise_stays_hidden(number, environment):
    script = f"""
import hashlib, os, threading
from panelse.cli.main import run
from panelse.common.scratch import Scratch
def endless(*_):
    os.write(2, b"thread panicked")
    threading.Timer(0.2, os.kill, [os.getpid(), {int(number)}]).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
Scratch.hold = endless
run()
"""
    words = [COMMAND[0], "-c", script, "fit", "-", *JOB]
    options = {"input": CSV.read_bytes(), "capture_output": True, "timeout": 60}
    done = subprocess.run(words, env=environment, **options)
    assert (done.returncode, done.stderr) == (ENDINGS[number], b"")


def test_under_nohup_a_hang_up_is_ignored(environment):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["nohup", *COMMAND, "fit", "-", *JOB], env=environment, **pipes) as job:
        job.stdin.write(CSV.read_bytes())
        job.send_signal(signal.SIGHUP)
        assert b"Intercept" in job.communicate(timeout=60)[0] and job.returncode == 0


def test_a_signal_during_the_clean_up_leaves_no_trace(environment):
    script = """
import shutil, signal
from panelse.cli.main import run
remove = shutil.rmtree
def struck(*args, **options):
    signal.raise_signal(signal.SIGTERM)
    remove(*args, **options)
shutil.rmtree = struck
run()
"""
    words = [COMMAND[0], "-c", script, "fit", "-", *JOB]
    done = subprocess.run(words, env=environment, input=CSV.read_bytes(), capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


@pytest.mark.parametrize("source", [SAMPLE, "-"])
def test_a_full_disk_keeps_the_earlier_output(source, environment, tmp_path):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))

    (earlier := tmp_path / "table.json").write_text("earlier")
    done = run(
        ["fit", source, *JOB, "-o", earlier],
        environment,
        preexec_fn=small_files,
        input=CSV.read_bytes(),
    )
    assert done.returncode == 1 and done.stderr.count(b"\n") == 1 and b"too large" in done.stderr
    assert earlier.read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"scratch", "table.json"}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_under_stdout_is_an_error(environment):
    with Path("/dev/full").open("w") as full:
        done = run(["fit", SAMPLE, *JOB], environment, stdout=full)
    assert done.returncode == 1 and done.stderr.count(b"\n") == 1 and b"No space" in done.stderr


def on_terminal(words, environment, until):
    reader, writer = pty.openpty()
    seen = b""
    environment = environment | {"TERM": "xterm"}
    with subprocess.Popen([*COMMAND, *words], env=environment, stdout=writer, stderr=writer) as job:
        while until not in seen and select.select([reader], [], [], 60)[0]:
            seen += os.read(reader, 4096)
        job.terminate()
    os.close(reader)
    os.close(writer)
    return seen


def test_a_terminal_gets_colour_and_a_progress_bar(environment):
    assert b"\x1b[1m" in on_terminal(["fit", SAMPLE, *JOB], environment, b"Note")
    plain = on_terminal(["fit", SAMPLE, *JOB], environment | {"NO_COLOR": "1"}, b"Note")
    assert b"\x1b" not in plain[plain.index(b"roa ~") :]
    assert b"bootstrap:firm" in on_terminal(
        ["fit", SAMPLE, *ENDLESS], environment, b"bootstrap:firm"
    )
