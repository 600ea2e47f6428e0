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
    """Importing polars takes SIGINT over, to answer it with a panic in the middle of a write."""
    if signal.getsignal(signal.SIGINT) is _interrupt:
        signal.signal(signal.SIGINT, _interrupt)


def ignore() -> None:
    """From here on, nothing may cut the clean-up short."""
    _ending.set()


def pass_on_hang_up() -> None:
    """A shell or scheduler expects a job to die of SIGHUP, so once all is clean it does."""
    if _HANG_UP and _hung_up.is_set():
        remove_all()
        _restore_default(_HANG_UP)
        os.kill(os.getpid(), _HANG_UP)


def _restore_default(number: int) -> None:
    """Through C, since Python lets only its main thread change a handler."""
    ctypes.CDLL(None).signal(int(number), ctypes.c_void_p(signal.SIG_DFL))


def _interrupt(number: int, _: object) -> None:
    if not _ending.is_set():
        ignore()
        if number == _HANG_UP:
            _hung_up.set()
        raise KeyboardInterrupt


def _watch(alarm: socket.socket, numbers: Collection[int]) -> None:
    """Python runs a handler only between its own steps, and one polars query may take minutes."""
    while (number := alarm.recv(1)[0]) not in numbers:
        pass
    time.sleep(_PATIENCE)
    if not _ending.is_set():
        if number == _HANG_UP:
            _hung_up.set()
        pass_on_hang_up()
        remove_all()
        os._exit(INTERRUPTED)
