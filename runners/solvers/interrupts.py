"""Keeps Ctrl-C from being lost inside a compiled solver."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_Handler = ctypes.c_void_p
_get_handler = ctypes.PYFUNCTYPE(_Handler, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(_Handler, ctypes.c_int, _Handler)(
    ("PyOS_setsig", ctypes.pythonapi)
)


@contextmanager
def native_handler_kept() -> Iterator[None]:
    """Undo a handler that compiled code installs. The signal module cannot, outside its thread."""
    handler = _get_handler(signal.SIGINT)
    try:
        yield
    finally:
        _set_handler(signal.SIGINT, handler)


@contextmanager
def interrupts_kept() -> Iterator[None]:
    """Hold Ctrl-C until the solver returns, which would take it for a failed evaluation.

    A second Ctrl-C reaches the solver and cuts it short.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = False

    def hold(*_: object) -> None:
        nonlocal pressed
        pressed = True
        signal.signal(signal.SIGINT, handler)

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            handler(signal.SIGINT, None)
