"""Checks that another installation prints what this one does: python oldest_versions.py PANELSE

`.ci/run` gives it the command of an environment that has every dependency at its lower bound.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow
import pyarrow.parquet

ROOT = Path(__file__).parents[1]


def commands():
    """The README's first command, both sample studies, a plot, and a file with an odd time zone."""
    readme = re.search(r"bin/panelse (fit .*)", (ROOT / "README.md").read_text("utf-8"))
    return [
        shlex.split(readme[1]),
        [*shlex.split(readme[1]), "-o", "intervals.png"],
        ["run", "sample_data/study.toml"],
        ["run", "sample_data/study.toml", "--format", "table"],
        ["run", "sample_data/thompson.toml", "--format", "table"],
        ["describe", "zoned.parquet"],
    ]


def printed(command, folder):
    ran = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", check=False)
    if ran.returncode:
        sys.exit(f"{shlex.join(command)} failed:\n{ran.stderr}")
    return ran.stdout + ran.stderr


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "sample_data", Path(folder, "sample_data"))
        times = pyarrow.array([0, 86_400], pyarrow.timestamp("s", "+05:45"))
        pyarrow.parquet.write_table(pyarrow.table({"time": times}), Path(folder, "zoned.parquet"))
        for words in commands():
            found = printed([sys.argv[1], *words], folder)
            if found != printed([sys.executable, "-m", "panelse", *words], folder):
                sys.exit(f"panelse {shlex.join(words)} prints something else there:\n{found}")
