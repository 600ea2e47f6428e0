"""Standard output and error that behave alike under every locale, and when closed or full."""

import io
import os
import sys


def set_up_streams() -> None:
    if sys.stderr is not None and not os.environ.get("PANELSE_DEBUG"):
        # Rust prints a panic before Python can catch it, so keep the real stderr to ourselves.
        sys.stderr = os.fdopen(os.dup(2), "w", buffering=1)
        _discard(2)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
        else:  # it was closed
            setattr(sys, name, io.StringIO())


def flush_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:  # or Python would complain again on its way out
            _discard(stream.fileno())


def _discard(descriptor: int) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
