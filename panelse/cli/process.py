"""Sets up the process: threads, memory, and standard streams that behave alike in every locale.

The command line may change these settings. A library must not.
"""

import ctypes
import faulthandler
import io
import os
import signal
import sys
import warnings
from importlib.util import LazyLoader, find_spec, module_from_spec

from panelse.cli import signals
from panelse.common.scratch import remove_all

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8


def prepare_process(threads: int | None) -> None:
    """Sets threads and memory use. polars and NumPy read these settings when they are imported."""
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"  # batches run side by side, each on one thread
    if threads is not None and threads > 0:
        os.environ["POLARS_MAX_THREADS"] = os.environ["RAYON_NUM_THREADS"] = str(threads)
    if "polars" in sys.modules:
        return
    _keep_freed_memory()
    import polars  # noqa: F401

    signals.reclaim()
    _defer_numpys_tools()


def _defer_numpys_tools() -> None:
    """SciPy imports all of NumPy, and these two unused parts are over half of its start-up."""
    import numpy

    for name in ("f2py", "testing"):
        if name not in vars(numpy) and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)


def _keep_freed_memory() -> None:
    """Tells glibc to keep freed memory, which the next batch would otherwise fault in again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)  # a thread's own arena ignores the settings below
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        mallopt(_M_TOP_PAD, 64 << 20)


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
    """Explains an abort. Rust aborts when memory runs out, and its own message is discarded."""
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
