"""Standard output and error that behave alike under every locale, and when closed or full."""

import ctypes
import faulthandler
import io
import os
import signal
import sys
import warnings

from panelse.common.scratch import remove_all


def set_up_streams() -> None:
    if sys.stderr is not None and not os.environ.get("PANELSE_DEBUG"):
        # Rust prints a panic before Python can catch it, so keep the real stderr to ourselves.
        sys.stderr = os.fdopen(os.dup(2), "w", buffering=1)
        _discard(2)
        _report_crashes()
        warnings.simplefilter("ignore")  # those of libraries, whose words mean nothing to users
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
        else:  # it was closed
            setattr(sys, name, io.StringIO())


def _on_abort(_: int) -> None:
    """Rust aborts where it gets no memory, and what it says of that has been discarded."""
    message = (
        "panelse: The run was aborted, most likely for want of memory. Use fewer columns or "
        "regressors, or a Parquet file. PANELSE_DEBUG=1 shows the cause.\n"
    )
    try:
        os.write(sys.stderr.fileno(), message.encode())
        remove_all()
    finally:
        os._exit(1)


_ABORT_HANDLER = ctypes.CFUNCTYPE(None, ctypes.c_int)(_on_abort)


def _report_crashes() -> None:
    faulthandler.enable(sys.stderr, all_threads=False)
    if sys.platform != "win32":  # through C, since Python's own handlers run too late for an abort
        ctypes.CDLL(None).signal(int(signal.SIGABRT), _ABORT_HANDLER)


def flush_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:  # or Python would complain again on its way out
            _discard(stream.fileno())


def _discard(descriptor: int) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
