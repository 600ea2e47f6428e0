"""A study's data sets: parsed with the file, and built before its tables."""

import os
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from panelse.common.messages import listed, printable, quoted, refuse_escapes, suggestion
from panelse.common.records import record
from panelse.errors import UsageError, within
from panelse.formula.expressions import parse_conditions
from panelse.formula.tree import Names
from panelse.options import Keywords, Reading, Sampling, pick
from panelse.steps.datasets import DataSet
from panelse.steps.names import Roles
from panelse.steps.reading import OF_FIRST_FILE
from panelse.study.inheritance import texts
from panelse.study.keys import dataset_keys


@record
class DataSets:
    by_name: Mapping[str, DataSet]
    saved: Mapping[str, Path]

    @staticmethod
    def parse(given: object, top: Keywords, folder: Path) -> "DataSets":
        if not isinstance(given, dict):
            raise UsageError("Start each data set with a line such as [dataset.firms].")
        by_name, saved = {}, {}
        for name, own in given.items():
            with within(place := f"[dataset.{printable(name)}]"):
                keys = {"quantiles": top.get("quantiles"), **dataset_keys(own)}
                if keys.get("save"):
                    saved[name] = path_in(folder, str(keys["save"]))
                file, reading, sampling = _source(keys, folder)
            steps = DataSet.parse_steps(texts(keys, "steps"), place)
            label = file.name if file else str(keys["data"])
            by_name[name] = dataset = DataSet(place, label, file, reading, sampling, steps, folder)
            with within(place):
                dataset.roles(Roles())
                for used in dataset.sets_used:
                    check_name(used, given)
        _refuse_circles(by_name)
        return DataSets(by_name, saved)

    @property
    def files(self) -> list[object]:
        return [file for dataset in self.by_name.values() for file in dataset.files]


def _source(keys: Keywords, folder: Path) -> tuple[Path | None, Reading, Sampling]:
    reading, sampling = pick(Reading, keys), pick(Sampling, keys)
    parse_conditions(reading.filter, "--filter", Names())
    if keys.get("file"):
        return path_in(folder, str(keys["file"])), reading, sampling
    if not keys.get("data"):
        raise UsageError(
            'It needs a file, as in file = "funda.csv", or another set\'s name as data.'
        )
    if unusable := [key for key in OF_FIRST_FILE if keys.get(key)]:
        raise UsageError(f"{unusable[0]} goes with file. Move it to the set that reads the file.")
    return None, reading, sampling


def check_name(name: str, known: Collection[str]) -> None:
    if name not in known:
        hint = suggestion(name, known) if known else f"Define it under [dataset.{printable(name)}]."
        raise UsageError(f"There is no data set {quoted(name)}. {hint}")


def _refuse_circles(datasets: Mapping[str, DataSet]) -> None:
    try:
        TopologicalSorter({name: it.sets_used for name, it in datasets.items()}).prepare()
    except CycleError as error:
        circle = list(map(quoted, dict.fromkeys(error.args[1])))
        what = "are made from one another" if circle[1:] else "is made from itself"
        raise UsageError(f"The data sets go in a circle: {listed(circle)} {what}.") from None


def path_in(folder: Path, name: str) -> Path:
    if name == "-":
        raise UsageError("A study cannot use '-' for a pipe. Name a file.")
    path = Path(name).expanduser() if name.startswith(("~/", f"~{os.sep}")) else folder / name
    refuse_escapes(os.fspath(path))
    return path
