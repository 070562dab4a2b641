"""Ctrl-C, while native code or other processes are at work."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def interrupt_handled_by(handler: signal.Handlers | Callable[..., None]) -> Iterator[None]:
    """Replace Python's own handling of Ctrl-C, where it is in force."""
    in_force = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not in_force or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
