"""Runs a command's job and delivers its report: results to stdout or files, the rest to stderr."""

import io
import os
import shutil
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from panelse.cli.bar import progress_bar
from panelse.cli.process import prepare_process
from panelse.common.messages import printable, quoted
from panelse.errors import UsageError
from panelse.options import Execution, Keywords, Options, pick
from panelse.options.output import MOST_THREADS, Delivery
from panelse.report.atomic_write import (
    AtomicWriter,
    as_path,
    check_writable,
    refuse_overwriting,
    write_atomically,
)
from panelse.report.formats import WIDTH, format_of, notes_on_unused, render, render_text

if TYPE_CHECKING:
    from panelse.report.contents import Contents
    from panelse.report.report import Report
    from panelse.report.tables.grid import Exhibit


def deliver(job: Callable[..., "Report"], flags: Keywords, source: str | None = None) -> None:
    """Runs a command and writes its outputs. `job` gets every flag that is not about output."""
    delivery, keywords = _parted(flags)
    prepare_process(pick(Execution, keywords).threads)
    from panelse.report.report import contents_of

    _deliver(lambda: contents_of(job(**keywords)), delivery, keywords, [source])


def deliver_steps(file: str, steps: Sequence[str], flags: Keywords) -> None:
    """Runs `prepare`. With --save, its notes go to stderr, and with --save - its table does too."""
    delivery, keywords = _parted(flags)
    prepare_process(pick(Execution, keywords).threads)
    from panelse.saved.writing import write_csv
    from panelse.steps.prepare import Preparation
    from panelse.steps.saving import pieces

    preparation = Preparation.of(file, steps, {}, Options.of("prepare", keywords))
    if (save := str(keywords.get("save", ""))) != "-":
        _deliver(
            lambda: preparation.run(save or None, keeps_rows=False)[0],
            delivery,
            keywords,
            preparation.inputs,
            are_notes_apart=bool(save),
        )
        return
    stdout = sys.stdout

    def job() -> "Contents":
        contents, rows = preparation.run(None, keeps_rows=True, is_flat=True)
        assert rows is not None
        notes = write_csv(pieces(rows), lambda data: stdout.write(data.decode()))
        stdout.flush()
        return replace(contents, notes=[*contents.notes, *(note.text for note in notes)])

    with redirect_stdout(io.StringIO() if delivery.quiet else sys.stderr):
        _deliver(job, delivery, keywords, preparation.inputs)


def _deliver(
    job: Callable[[], "Contents"],
    delivery: Delivery,
    keywords: Keywords,
    inputs: Sequence[object],
    are_notes_apart: bool = False,
) -> None:
    outputs = _formats(delivery)
    for path in outputs:
        check_writable(path)
        for source in inputs:
            refuse_overwriting(path, source, "-o")
        if "save" in keywords and path.resolve() == as_path(str(keywords["save"])).resolve():
            raise UsageError(f"-o and --save both name {quoted(path, 200)}. Rename one.")
    with AtomicWriter():  # so that what --save writes waits for the rest
        with progress_bar(enabled=not delivery.quiet):
            contents = job()
            files = {path: render(contents, format) for path, format in outputs.items()}
        write_atomically(files)
    formats = set(outputs.values()) or {delivery.format or "table"}
    unused = notes_on_unused(contents, keywords, formats)
    _print(contents, [*contents.notes, *unused], delivery, bool(outputs), are_notes_apart)


def deliver_study(path: Path, flags: Keywords) -> None:
    """Runs a study file. It is read before polars is imported, because it may set the threads."""
    from panelse.study.document import read_document

    delivery, keywords = _parted(flags)
    document = read_document(path)
    threads = keywords.get("threads", document.get("threads"))
    prepare_process(threads if type(threads) is int and threads <= MOST_THREADS else None)
    from panelse.study.parsing import parse_study
    from panelse.study.report import study_contents
    from panelse.study.run import run_study

    study = parse_study(path, keywords, document)
    if delivery.output or delivery.format:
        study = study.sent_to(_formats(delivery))
    with progress_bar(enabled=not delivery.quiet):
        tables, notes = run_study(study)
    unfiled = [(table, found) for table, found in tables if not table.outputs]
    all_notes = study_contents(tables, notes).notes
    _print(study_contents(unfiled or tables), all_notes, delivery, is_filed=not unfiled)


def _parted(flags: Keywords) -> tuple[Delivery, dict[str, object]]:
    own = {option.name for option in Delivery.declared()}
    others = {name: it for name, it in flags.items() if it is not None and name not in own}
    return pick(Delivery, flags), others


def _formats(delivery: Delivery) -> dict[Path, str]:
    return {path: format_of(path, delivery.format) for path in map(as_path, delivery.output)}


def _print(
    contents: "Contents",
    notes: Sequence[str],
    delivery: Delivery,
    is_filed: bool,
    are_notes_apart: bool = False,
) -> None:
    """Prints the report and its notes. One that went to a file is shown only on a terminal."""
    notes = () if delivery.quiet else notes
    if is_filed:
        if sys.stdout.isatty() and contents.has_table:
            _show_table(contents.exhibits(), ())
    elif delivery.format in (None, "table"):
        _show_table(contents.exhibits(), () if are_notes_apart else notes)
        if are_notes_apart and notes:
            sys.stdout.flush()
            with redirect_stdout(sys.stderr):
                _show_table([], notes)
        return
    else:
        sys.stdout.write(render_text(contents, str(delivery.format)))
    sys.stdout.flush()
    sys.stderr.writelines(f"Note: {printable(note)}\n" for note in notes)


def _show_table(exhibits: Sequence["Exhibit"], notes: Sequence[str]) -> None:
    from panelse.report.writers.terminal import to_lines

    terminal = sys.stdout.isatty()
    width = shutil.get_terminal_size().columns if terminal else WIDTH
    lines = to_lines(exhibits, width, notes)
    if not terminal or os.environ.get("NO_COLOR"):
        sys.stdout.writelines(f"{text}\n" for text, _ in lines)
        return
    from rich.console import Console
    from rich.text import Text

    styled = Text("\n").join(Text(text, style) for text, style in lines)  # Text is never markup
    Console().print(styled, soft_wrap=True)
