"""SIGINT and SIGTERM end a run promptly, and leave no temporary file."""

import os
import signal
import socket
import threading
import time

from panelse.scratch import remove_all

INTERRUPTED = 130

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_PATIENCE = 1.0  # seconds
_ending = threading.Event()


def catch() -> None:
    for number in _SIGNALS:
        signal.signal(number, _interrupt)
    alarm, trigger = socket.socketpair()
    trigger.setblocking(False)
    signal.set_wakeup_fd(trigger.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=[alarm], daemon=True).start()


def reclaim() -> None:
    """Importing polars takes SIGINT over, to answer it with a panic in the middle of a write."""
    if signal.getsignal(signal.SIGINT) is _interrupt:
        signal.signal(signal.SIGINT, _interrupt)


def ignore() -> None:
    """From here on, nothing may cut the clean-up short."""
    _ending.set()


def _interrupt(*_: object) -> None:
    if not _ending.is_set():
        ignore()
        raise KeyboardInterrupt


def _watch(alarm: socket.socket) -> None:
    """Python runs a handler only between its own steps, and one polars query may take minutes."""
    while alarm.recv(1)[0] not in _SIGNALS:
        pass
    time.sleep(_PATIENCE)
    if not _ending.is_set():
        remove_all()
        os._exit(INTERRUPTED)
