"""The standard streams of compiled code, which Python's own redirections do not reach.

On Windows there are two C runtimes, each with its own buffers and descriptors: Python uses
ucrtbase, and casadi's solvers use msvcrt. They start out with the same handle for a stream. If only
Python's moved, a solver would print to a closed handle, or to the next file that is given it.
"""

import ctypes
import os
import sys

if sys.platform == "win32":
    import msvcrt

    _SOLVERS_RUNTIME = ctypes.CDLL("msvcrt")
    _RUNTIMES = [ctypes.CDLL("ucrtbase"), _SOLVERS_RUNTIME]
    _PROTECT_FROM_CLOSE = 2

    def redirect(target: int, stream: int) -> None:
        """Point the descriptor of a standard stream at another's file, as `os.dup2` does."""
        # msvcrt must give up its descriptor without closing the handle, which os.dup2 will close.
        set_flag = ctypes.WinDLL("kernel32").SetHandleInformation
        shared = ctypes.c_void_p(_SOLVERS_RUNTIME._get_osfhandle(stream))
        set_flag(shared, _PROTECT_FROM_CLOSE, _PROTECT_FROM_CLOSE)
        _SOLVERS_RUNTIME._close(stream)
        set_flag(shared, _PROTECT_FROM_CLOSE, 0)
        os.dup2(target, stream)
        # This takes the lowest free descriptor, which is the one just given up.
        _SOLVERS_RUNTIME._open_osfhandle(ctypes.c_void_p(msvcrt.get_osfhandle(stream)), os.O_TEXT)

else:
    _RUNTIMES = [ctypes.CDLL(None)]

    def redirect(target: int, stream: int) -> None:
        """Point the descriptor of a standard stream at another's file."""
        os.dup2(target, stream)


def flush_compiled_output() -> None:
    """Write out what compiled code has printed, which waits in buffers of its own."""
    for runtime in _RUNTIMES:
        runtime.fflush(None)
