"""Times whole processes side by side, checks that their numbers agree, and prints a table.

    pip install ".[bench]"
    python tests/benchmarks/run.py [CASE ...] [--runs 3] [--data FOLDER]

This process imports nothing large, because a child's peak memory starts from its parent's.
"""

import argparse
import csv
import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median

from growth import AXES
from jumps import jumps
from pipelines import EVENTS, PORTFOLIOS, many_steps

HERE = Path(__file__).parent
SAMPLE = HERE.parents[1] / "sample_data" / "profitability.parquet"
SAMPLE_FORMULA = "roa ~ lnhhi + pb + db + market_roa"
FOUR = "--se white,cluster:year,cluster:firm,cluster:firm+year --format tidy"
TABLE_2 = "--cluster firm year --format tidy"
LOGIT = "--model logit --se cluster:firm+year --ssc none --format tidy"
WINSORIZED_LAGS = "y ~ " + " + ".join(f"winsor(lag(x{i + 1}), 0.01, by=year)" for i in range(10))


def formula(regressors=5):
    return "y ~ " + " + ".join(f"x{i + 1}" for i in range(regressors))


@dataclass
class Case:
    file: str | Path
    flags: str = FOUR
    peers: str = "fereg"
    formula: str = formula()
    beside: dict = field(default_factory=dict)  # other panelse runs to compare with
    tolerance: float = 1e-6
    command: str = "fit"


def compustat(effects, outcome="y", flags=FOUR):
    return Case("compustat.parquet", flags, formula=f"{outcome}{formula(10)[1:]} | {effects}")


def beside_clustered(method):
    ours, clustered = (
        compustat("firm + year", flags=f"{TABLE_2} --se {name}") for name in (method, "cluster")
    )
    return replace(ours, peers="", beside={"clustered": clustered})


def dummies(outcome, flags):
    """Industries and years written as dummies, against the same absorbed."""
    absorbed = compustat("ind + year", outcome, flags)
    written = absorbed.formula.replace("| ind + year", "+ C(ind) + C(year)")
    return replace(absorbed, formula=written, peers="", beside={"absorbed": absorbed})


CASES = {
    "firm+year": compustat("firm + year"),
    "ind^year": compustat("firm + ind^year"),
    "state^year": compustat("firm + ind^year + state^year"),
    "trends": compustat("firm[year] + year", flags=f"{FOUR} --like fixest --ssc each"),
    "dummies": dummies("y", FOUR),
    "logit-dummies": dummies("I(y > 0)", f"{FOUR} --model logit"),
    # fereg stops sooner than we do, and takes its errors from the weights of the step before.
    "poisson": replace(
        compustat("firm + year", "count", f"{FOUR} --model poisson"), tolerance=1e-5
    ),
    "jackknife": beside_clustered("jackknife"),
    "block-jackknife": beside_clustered("block-jackknife"),
    "auto": replace(
        beside_clustered("block-jackknife:auto"),
        beside={"the default blocks": beside_clustered("block-jackknife")},
    ),
    "sorted": Case("sorted.parquet", peers="fereg floor"),
    "others": Case("sorted.parquet", peers="pyfixest statsmodels"),
    "shuffled": Case("shuffled.parquet"),
    "effects": Case("sorted.parquet", formula=formula() + " | firm + year"),
    "lags": Case(
        "sorted.parquet",
        f"{FOUR} --entity firm --time year",
        "",
        "y ~ x1 + x2 + x3 + lag(x4) + lag(x5, 2)",
        {"plain": Case("sorted.parquet")},
    ),
    "lags-shuffled": Case(
        "compustat-shuffled.parquet",
        TABLE_2,
        "",
        WINSORIZED_LAGS,
        {"sorted": Case("compustat.parquet", TABLE_2, formula=WINSORIZED_LAGS)},
    ),
    "table-2": Case("sorted.parquet", TABLE_2, "", beside={"four columns": Case("sorted.parquet")}),
    "table-2-shuffled": Case("shuffled.parquet", TABLE_2, ""),
    "100m": Case("100m.parquet", TABLE_2, "", beside={"10M rows": Case("sorted.parquet", TABLE_2)}),
    "rolling": Case(
        "monthly.parquet",
        "--by firm --time year --window 60 --min-rows 24 -o {folder}/betas.parquet",
        "RollingOLS",
        formula(1),
        {"plain": Case("monthly.parquet", formula=formula(1))},
        command="groups",
    ),
    "save": Case(
        "sorted.parquet",
        FOUR + " --save {folder}/saved.parquet",
        "",
        beside={"plain": Case("sorted.parquet")},
    ),
    "small": Case(SAMPLE, "--cluster firm year", "imports", SAMPLE_FORMULA),
    "small-tidy": Case(SAMPLE, TABLE_2, "imports", SAMPLE_FORMULA),
    "csv": Case("sorted.csv"),
    "text-ids": Case("text.parquet"),
    "by-date": Case("by-date.parquet"),
    "k50": Case("k50.parquet", formula=formula(50)),
    "k500": Case("k500.parquet", formula=formula(500)),
    "fm": Case("sorted.parquet", "--time year --se fm --format tidy", "linearmodels"),
    "logit": Case("binary.parquet", LOGIT, "statsmodels-logit"),
    "wild": Case(
        SAMPLE,
        "--se wild:firm --show ci",
        "",
        SAMPLE_FORMULA,
        {"plain": Case(SAMPLE, "--cluster firm year", formula=SAMPLE_FORMULA)},
    ),
    "wild-serial": Case(
        SAMPLE,
        "--cluster firm year --se wild-serial --show ci",
        "",
        SAMPLE_FORMULA,
        {"wild:firm": Case(SAMPLE, "--se wild:firm --show ci", formula=SAMPLE_FORMULA)},
    ),
}


def measure(command, exit_code=0):
    """Seconds, peak megabytes, and the standard errors of x1."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if os.waitstatus_to_exitcode(status) != exit_code:
        sys.exit(f"failed: {command}")
    if "panelse" in command:
        rows = csv.DictReader(output.splitlines())
        output = " ".join(row["std_error"] for row in rows if row.get("term") == "x1")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return seconds, megabytes, [float(word) for word in output.split()]


def panel(folder, name):
    if not (path := folder / name).exists():
        subprocess.run([sys.executable, HERE / "panels.py", folder, name], check=True)
    return path


def run_case(name, case, folder, runs):
    def data(case):
        return [panel(folder, case.file), case.formula]

    def ours(case):
        flags = [word.format(folder=folder) for word in case.flags.split()]
        return [sys.executable, "-m", "panelse", case.command, *data(case), *flags, "-q"]

    commands = {"panelse": ours(case)}
    commands |= {f"panelse, {label}": ours(other) for label, other in case.beside.items()}
    commands |= {p: [sys.executable, HERE / "peers.py", p, *data(case)] for p in case.peers.split()}
    measure(commands["panelse"])  # brings the file into the page cache
    results = {label: [] for label in commands}
    for _ in range(runs * (7 if case.file == SAMPLE else 1)):
        for label, command in commands.items():
            results[label].append(measure(command))

    for label in case.peers.split():
        errors, expected = results[label][0][2], results["panelse"][0][2]
        pairs = zip(errors, expected, strict=True) if errors else ()
        if not all(math.isclose(a, b, rel_tol=case.tolerance) for a, b in pairs):
            sys.exit(f"{name}: {label} gives {errors}, and panelse {expected}")
    print_rows(name, results)


def print_rows(name, results):
    medians = {
        label: [median(r[i] for r in found) for i in (0, 1)] for label, found in results.items()
    }
    ours = medians.pop("panelse")
    print(f"| {name} | panelse | {ours[0]:.2f} | {ours[1]:,.0f} | | |")
    for label, (seconds, megabytes) in medians.items():
        ratios = f"{ours[0] / seconds:.2f} | {ours[1] / megabytes:.2f}"
        print(f"|  | {label} | {seconds:.2f} | {megabytes:,.0f} | {ratios} |", flush=True)


def run_study(folder, runs):
    """20 regressions as one study, against the same as 20 commands."""
    data = panel(folder, "compustat.parquet")
    effects = ("", " | year", " | firm", " | firm + year")
    formulas = [formula(count) + absorbed for absorbed in effects for count in (2, 4, 6, 8, 10)]
    source = f"file = '{data.name}'\ncluster = ['firm', 'year']\nse = 'cluster'\n"
    for number, text in enumerate(formulas):
        source += "[[table]]\n" if number % 5 == 0 else ""
        source += f"[[table.column]]\nformula = '{text}'\n"
    (folder / "study.toml").write_text(source)
    panelse, tidy = [sys.executable, "-m", "panelse"], ["--format", "tidy", "-q"]
    together, apart = [], []
    for _ in range(runs):
        together.append(measure([*panelse, "run", folder / "study.toml", *tidy]))
        each = [
            measure(
                [*panelse, "fit", data, text, "--cluster", "firm,year", "--se", "cluster", *tidy]
            )
            for text in formulas
        ]
        seconds, megabytes, errors = zip(*each, strict=True)
        apart.append((sum(seconds), max(megabytes), [error for (error,) in errors]))
    if together[0][2] != apart[0][2]:
        sys.exit("study: its errors differ from those of the commands")
    print_rows("study", {"panelse": together, "20 commands": apart})


def run_growth(folder, runs):
    """Ten times as much along each axis must take at most ten times the time and memory."""
    for axis, (size, job) in AXES.items():
        results = {}
        for label, count in (("panelse", 10 * size), (f"with {size:,}", size)):
            file, *words = job(count)
            command = [sys.executable, "-m", "panelse", "fit", panel(folder, file), *words]
            results[label] = [measure([*command, *TABLE_2.split(), "-q"]) for _ in range(runs)]
        print_rows(f"{10 * size:,} {axis}", results)
        large, small = (
            [median(run[i] for run in found) for i in (0, 1)] for found in results.values()
        )
        if any(a > 10 * b for a, b in zip(large, small, strict=True)):
            sys.exit(f"growth: the cost of {axis} grows faster than their number")
    subprocess.run([sys.executable, HERE / "jumps.py", folder], check=True)
    for name, jump in jumps(folder).items():
        odd, plain = ([sys.executable, "-m", "panelse", *it, "-q"] for it in jump[:2])
        results = {
            "panelse": [measure(odd, int(jump.is_refused)) for _ in range(runs)],
            "the plain job": [measure(plain) for _ in range(runs)],
        }
        print_rows(name, results)
        seconds, plain_seconds = (median(run[0] for run in it) for it in results.values())
        if seconds > jump.most * plain_seconds:
            sys.exit(f"growth: {name} takes over {jump.most} times as long as the plain job")


def run_steps(folder, runs):
    """Data steps against pandas and DuckDB, against a plain fit, and at a tenth of their size."""
    for name in ("returns", "annual", "link"):
        panel(folder, f"{name}.parquet"), panel(folder, f"{name}-tenth.parquet")
    daily, *_ = (panel(folder, f"{name}.parquet") for name in ("daily", "events", "compustat"))
    panelse, tidy = [sys.executable, "-m", "panelse"], ["--format", "tidy", "-q"]

    def study(name, text):
        (folder / f"{name}.toml").write_text(text)
        return [*panelse, "run", folder / f"{name}.toml", *tidy]

    peers = {it: [sys.executable, HERE / "pipelines.py", it, folder] for it in ("pandas", "duckdb")}
    jobs = {
        "portfolios": {
            "panelse": study("portfolios", PORTFOLIOS.format(size="")),
            **peers,
            "a tenth of the rows": study("tenth", PORTFOLIOS.format(size="-tenth")),
        },
        "event windows": {
            "panelse": study("events", EVENTS),
            "plain fit": [*panelse, "fit", daily, "y ~ x1", "--se", "cluster:permno", *tidy],
        },
        "200 steps": {
            "panelse": study("many", many_steps(200)),
            "20": study("few", many_steps(20)),
        },
    }
    for name, commands in jobs.items():
        rounds = [{label: measure(it) for label, it in commands.items()} for _ in range(runs)]
        for peer in peers.keys() & commands:
            (found,), (expected,) = rounds[0][peer][2], rounds[0]["panelse"][2]
            if not math.isclose(found, expected, rel_tol=1e-8):
                sys.exit(f"{name}: {peer} gives {found}, and panelse {expected}")
        print_rows(name, {label: [it[label] for it in rounds] for label in commands})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "cases", nargs="*", help=f"all by default: {', '.join(CASES)}, study, steps, growth"
    )
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--data", type=Path, help="a folder that keeps the panels (10 GB)")
    options = parser.parse_args()
    # As pip does on installing, so that no run spends time on compiling our source.
    subprocess.run(
        [sys.executable, "-m", "compileall", "-q", HERE.parents[1] / "panelse"], check=True
    )
    print("| case | program | seconds | peak MB | panelse's time ÷ its | panelse's memory ÷ its |")
    print("|---|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.data or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        for name in options.cases or [*CASES, "study", "steps", "growth"]:
            if name == "study":
                run_study(folder, options.runs)
            elif name == "steps":
                run_steps(folder, options.runs)
            elif name == "growth":
                run_growth(folder, options.runs)
            else:
                run_case(name, CASES[name], folder, options.runs)


if __name__ == "__main__":
    main()
