"""SIGINT, SIGTERM and SIGHUP end a run promptly, and leave no temporary file."""

import ctypes
import os
import signal
import socket
import threading
import time
from collections.abc import Collection

from panelse.common.scratch import remove_all

INTERRUPTED = 130

_HANG_UP = getattr(signal, "SIGHUP", None)  # Windows has none
_PATIENCE = 1.0  # seconds
_ending = threading.Event()
_hung_up = threading.Event()


def catch() -> None:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if _HANG_UP and signal.getsignal(_HANG_UP) is not signal.SIG_IGN:  # as nohup leaves it
        numbers.append(_HANG_UP)
    for number in numbers:
        signal.signal(number, _interrupt)
    alarm, trigger = socket.socketpair()
    trigger.setblocking(False)
    signal.set_wakeup_fd(trigger.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=[alarm, numbers], daemon=True).start()


def reclaim() -> None:
    """Takes SIGINT back from polars, which would panic in the middle of a write."""
    if signal.getsignal(signal.SIGINT) is _interrupt:
        signal.signal(signal.SIGINT, _interrupt)


def ignore() -> None:
    """Ignores further signals, so that nothing cuts the clean-up short."""
    _ending.set()


def pass_on_hang_up() -> None:
    """Ends the process by SIGHUP after the clean-up, as a shell or scheduler expects."""
    if _HANG_UP and _hung_up.is_set():
        remove_all()
        _restore_default(_HANG_UP)
        os.kill(os.getpid(), _HANG_UP)


def _restore_default(number: int) -> None:
    """Restores a signal's default action through C, since Python cannot off its main thread."""
    ctypes.CDLL(None).signal(int(number), ctypes.c_void_p(signal.SIG_DFL))


def _interrupt(number: int, _: object) -> None:
    if not _ending.is_set():
        ignore()
        if number == _HANG_UP:
            _hung_up.set()
        raise KeyboardInterrupt


def _watch(alarm: socket.socket, numbers: Collection[int]) -> None:
    """Ends the run from another thread, since a long polars query would delay a Python handler."""
    while (number := alarm.recv(1)[0]) not in numbers:
        pass
    time.sleep(_PATIENCE)
    if not _ending.is_set():
        if number == _HANG_UP:
            _hung_up.set()
        pass_on_hang_up()
        remove_all()
        os._exit(INTERRUPTED)
