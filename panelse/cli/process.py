"""Settings of the whole process. The command line may make them; a library must not."""

import ctypes
import os
import sys

from panelse.cli import signals

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8


def prepare_process(threads: int | None) -> None:
    """Must come before polars and NumPy are imported, which is when they read their settings."""
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"  # batches run side by side, each on one thread
    if threads is not None and threads > 0:
        os.environ["POLARS_MAX_THREADS"] = os.environ["RAYON_NUM_THREADS"] = str(threads)
    if "polars" in sys.modules:
        return
    _keep_freed_memory()
    import polars  # noqa: F401

    signals.reclaim()


def _keep_freed_memory() -> None:
    """glibc would hand each batch's arrays back to the system, and fault them in again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)  # a thread's own arena ignores the settings below
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        mallopt(_M_TOP_PAD, 64 << 20)
