"""`prepare`: one data set, from a file and some steps."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from panelse.commands.session import Session
from panelse.common.messages import Note, quoted, suggestion
from panelse.common.records import record
from panelse.errors import UsageError
from panelse.options import Options, Sampling
from panelse.report.atomic_write import AtomicWriter, as_path
from panelse.report.contents import Contents
from panelse.saved.destination import Destination
from panelse.steps.datasets import Builder, DataSet
from panelse.steps.reading import for_other_files
from panelse.steps.saving import finished, save_data
from panelse.steps.selection import selection_contents

_MAIN = ""  # the name of the command's own data set


@record
class Preparation:
    """Steps that have been parsed, before any file is touched."""

    datasets: Mapping[str, DataSet]
    options: Options

    @staticmethod
    def of(
        data: object, texts: Sequence[object], tables: Mapping[str, object], options: Options
    ) -> "Preparation":
        is_path = isinstance(data, str | os.PathLike)
        label = Path(os.fsdecode(data)).name if isinstance(data, str | os.PathLike) else "The table"
        label = "Standard input" if is_path and label == "-" else label
        steps = DataSet.parse_steps(texts, "")
        main = DataSet("", label, data, options.reading, options.sampling, steps)
        for name in main.sets_used:
            if name not in tables:
                hint = f" {suggestion(name, tables)}" if tables else ""
                raise UsageError(
                    f"There is no table {quoted(name)}.{hint} Put a file's path in quotes, as in "
                    "join('link.csv', gvkey). In Python, tables= names frames."
                )
        reading = for_other_files(options.reading)
        others = {
            name: DataSet(name, name, it, reading, Sampling(), [], checks_codes=False)
            for name, it in tables.items()
        }
        return Preparation({**others, _MAIN: main}, options)

    @property
    def inputs(self) -> list[object]:
        return [file for dataset in self.datasets.values() for file in dataset.files]

    def run(
        self, save: str | os.PathLike[str] | None, keeps_rows: bool, is_flat: bool = False
    ) -> tuple[Contents, pl.DataFrame | None]:
        """The selection table and, with `keeps_rows`, the rows. `is_flat` suits CSV."""
        to = Destination.checked(as_path(save), self.inputs) if save else None
        execution, notes, rows = self.options.execution, list[Note](), None
        with AtomicWriter(), Session(execution) as session:
            builder = Builder(self.datasets, session, execution.strict)
            outline = builder.plan(_MAIN)
            if to or keeps_rows:
                outline.use_all()
            builder.build()
            data, stages, _ = builder.built[_MAIN]
            if keeps_rows:
                rows = finished(data, is_flat, notes)
            if to:
                notes += save_data(data, to)
        texts = [*builder.notes, *dict.fromkeys(note.text for note in notes)]
        return selection_contents(stages, self.options.display, texts), rows
