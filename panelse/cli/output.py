"""Runs a command's job and delivers its report: results to stdout or files, the rest to stderr."""

import os
import shutil
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from panelse.cli.bar import progress_bar
from panelse.cli.process import prepare_process
from panelse.errors import UsageError
from panelse.report.saving import Drafts, check_writable, format_of, refuse_overwriting, write_whole
from panelse.wording import printable, quoted

if TYPE_CHECKING:
    from panelse.report.report import Report


def deliver(job: Callable[..., "Report"], flags: dict[str, Any], source: str | None = None) -> None:
    """`job` takes the flags that are not about output."""
    format, quiet = flags.pop("format"), flags.pop("quiet")
    outputs = {path: format_of(path, format) for path in flags.pop("output") or ()}
    prepare_process(flags.get("threads"))
    for path in outputs:
        check_writable(path)
        refuse_overwriting(path, source, "-o")
        if flags.get("save") and path.resolve() == flags["save"].resolve():
            raise UsageError(f"-o and --save both name {quoted(path, 200)}.")

    with Drafts():  # so that what --save writes waits for the rest
        with progress_bar(enabled=not quiet):
            report = job(**flags)
            contents = {path: report._render(kind) for path, kind in outputs.items()}
        write_whole(contents)
    table = sys.stdout.isatty() if outputs else format in (None, "table")
    notes_below = table and not outputs
    if table:
        _show_table(report, notes=notes_below and not quiet)
    elif not outputs:
        sys.stdout.write(report._render(format).decode())
    sys.stdout.flush()
    if not (quiet or notes_below):
        sys.stderr.writelines(f"Note: {printable(note)}\n" for note in report.notes)


def _show_table(report: "Report", notes: bool) -> None:
    terminal = sys.stdout.isatty()
    lines = report._lines(shutil.get_terminal_size().columns if terminal else 80, notes)
    if not terminal or os.environ.get("NO_COLOR"):
        sys.stdout.writelines(f"{text}\n" for text, _ in lines)
        return
    from rich.console import Console
    from rich.text import Text

    styled = Text("\n").join(Text(text, style) for text, style in lines)  # Text is never markup
    Console().print(styled, soft_wrap=True)
