"""A progress bar on the terminal, once a run has lasted about a second."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from panelse.common import progress
from panelse.common.messages import printable


@contextmanager
def progress_bar(enabled: bool) -> Iterator[None]:
    if not (enabled and sys.stderr.isatty()) or os.environ.get("TERM") == "dumb":
        yield
        return
    finished = threading.Event()
    thread = threading.Thread(target=_show, args=[finished], daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def _show(finished: threading.Event) -> None:
    """Draws the loop that is running, once the command has taken a second."""
    if finished.wait(1.0):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn()
    with Progress(
        *columns,
        TaskProgressColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        shown, task = None, bar.add_task("")
        while not finished.is_set():
            loop = progress.current()
            if (loop.label, loop.total) != shown:
                shown = loop.label, loop.total
                bar.remove_task(task)
                task = bar.add_task(printable(loop.label), total=loop.total)
            bar.update(task, completed=loop.done)
            finished.wait(0.1)
