"""The entry point: sets up the commands, and turns every ending into an exit code."""

import gc
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Annotated, NoReturn

import typer

from panelse.cli import signals
from panelse.cli.commands import COMMANDS
from panelse.cli.flags import SectionedCommand, with_flags
from panelse.cli.lists import spread_lists
from panelse.cli.process import flush_streams, set_up_streams
from panelse.common.messages import printable
from panelse.errors import PanelseError
from panelse.version import __version__


def _print_version(asked: bool) -> None:
    if asked:
        print(f"panelse {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Panel regressions with every standard error side by side.

    \b
    Examples:
      panelse fit data.parquet "roa ~ lnhhi + pb" --cluster firm year
      panelse diagnose data.parquet "roa ~ lnhhi + pb" --cluster firm year
      panelse run study.toml
      panelse fit --help
    """


def _app(names: Iterable[str], words: Sequence[str] = ()) -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
    )
    for name in names:
        app.command(name, cls=SectionedCommand)(with_flags(COMMANDS[name], words))
    return app


def main(words: Sequence[str]) -> int:
    """Runs one command and gives its exit code. No failure ends in a traceback."""
    command = words[0] if words and words[0] in COMMANDS else None
    if command:
        words = [command, *spread_lists(words[1:], command)]
    try:
        app = _app([command], words) if command else _app(COMMANDS)
        code = app(list(words) or ["--help"], "panelse", standalone_mode=False)
        sys.stdout.flush()
        return code or 0
    except (KeyboardInterrupt, typer.Abort):
        return signals.INTERRUPTED
    except BrokenPipeError:
        return 0
    except SystemExit as ending:  # typer's own way out of a closed pipe, or of shell completion
        return 0 if isinstance(ending.__context__, BrokenPipeError) else int(ending.code or 0)
    except BaseException as error:  # a polars panic is no Exception
        if os.environ.get("PANELSE_DEBUG"):
            raise
        message, code = _explain(error, command)
        with suppress(OSError):
            lines = "\n".join(map(printable, message.split("\n")))
            print(f"panelse: {lines}", file=sys.stderr)
        return code


def _explain(error: BaseException, command: str | None) -> tuple[str, int]:
    """The message, and the exit code."""
    if isinstance(error, PanelseError):
        return str(error), error.exit_code
    if isinstance(error, typer.TyperException):
        manual = f"panelse {command} --help" if command else "panelse --help"
        return f"{error.format_message()} See: {manual}", 2
    if isinstance(error, MemoryError):
        return (
            "There is not enough memory. Use fewer regressors, or absorb dummies as fixed "
            "effects: y ~ x | firm.",
            1,
        )
    if isinstance(error, OSError):
        cause = error.strerror or "the system gave no reason"
        name = f" ({error.filename})" if error.filename else ""
        return f"Reading or writing failed: {cause}{name}. Temporary files go to TMPDIR.", 1
    return (
        f"This is a fault in panelse ({type(error).__name__}).\n"
        "Please report it, with what the same command prints under PANELSE_DEBUG=1.",
        1,
    )


def run() -> NoReturn:
    gc.set_threshold(500_000)  # imports make many objects and no garbage
    signals.catch()
    set_up_streams()
    code = main(sys.argv[1:])
    signals.ignore()
    flush_streams()
    signals.pass_on_hang_up()
    gc.freeze()  # spares the interpreter a last search for garbage
    sys.exit(code)
