"""What casadi does not report about Uno and Bonmin, asked of their own libraries through ctypes.

Where a library or a symbol cannot be found, the question is passed over. The tests then fail.
"""

import ctypes
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import UnionType

import casadi as ca

_UNO_TYPES: dict[int, type | UnionType] = {0: int, 1: int | float, 2: bool, 3: str}
"""By the code that Uno gives an option, the values that it takes."""


def uno_ignores(options: Mapping[str, object]) -> list[str]:
    """The options that Uno would drop in silence, for their name or their type."""
    uno = _library_with("uno_get_solver_option_type", solver="uno")
    if uno is None:
        return []
    uno.uno_create_solver.restype = ctypes.c_void_p
    solver = ctypes.c_void_p(uno.uno_create_solver())
    codes = {name: uno.uno_get_solver_option_type(solver, name.encode()) for name in options}
    uno.uno_destroy_solver(solver)
    types = {name: _UNO_TYPES.get(code, ()) for name, code in codes.items()}
    types["preset"] = str  # casadi takes this one for itself
    return [name for name, value in options.items() if not isinstance(value, types[name])]


def raise_if_bonmin_was_interrupted() -> None:
    """Bonmin takes Ctrl-C for itself, and then calls every later problem infeasible."""
    aborted = bonmin_abort_flag()
    if aborted is not None and aborted.value:
        aborted.value = False
        raise KeyboardInterrupt


def bonmin_abort_flag() -> ctypes.c_bool | None:
    """The variable that Bonmin's own handler of Ctrl-C sets."""
    bonmin = _library_with("BonminAbortAll", solver="bonmin")
    return None if bonmin is None else ctypes.c_bool.in_dll(bonmin, "BonminAbortAll")


@cache
def _library_with(symbol: str, solver: str) -> ctypes.CDLL | None:
    """The library through which a symbol of the solver that casadi runs is reached, or None.

    The wheel has several copies of a Unix library, and casadi's plugin leads to the one in use.
    On Windows a library leads only to its own symbols, so there the solver's own is opened.
    """
    folder = Path(ca.__file__).parent
    plugins = sorted(folder.glob(f"*casadi_nlpsol_{solver}.*"))
    for path in (*plugins, *sorted(folder.glob(f"lib{solver}*.dll"))):
        with suppress(OSError):
            library = ctypes.CDLL(str(path))
            if hasattr(library, symbol):
                return library
    return None
