"""What casadi does not report about Uno and Bonmin, asked of their own libraries."""

import ctypes
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca

_UNO_TYPES: dict[int, Any] = {0: int, 1: int | float, 2: bool, 3: str}


def uno_ignores(options: Mapping[str, Any]) -> list[str]:
    """The options that Uno would drop in silence, for their name or their type."""
    if not hasattr(uno := _library("uno"), "uno_get_solver_option_type"):
        return []
    uno.uno_create_solver.restype = ctypes.c_void_p
    solver = ctypes.c_void_p(uno.uno_create_solver())
    kinds = {name: uno.uno_get_solver_option_type(solver, name.encode()) for name in options}
    uno.uno_destroy_solver(solver)
    kinds["preset"] = 3
    return [
        n for n, value in options.items() if not isinstance(value, _UNO_TYPES.get(kinds[n], ()))
    ]


def raise_if_bonmin_was_interrupted() -> None:
    """Bonmin takes Ctrl-C for itself, and then calls every later problem infeasible."""
    with suppress(AttributeError, ValueError):
        aborted = ctypes.c_bool.in_dll(_library("bonmin"), "BonminAbortAll")
        if aborted.value:
            aborted.value = False
            raise KeyboardInterrupt


@cache
def _library(name: str) -> Any:
    """The library as casadi's plugin loaded it, or None."""
    for path in sorted(Path(ca.__file__).parent.glob(f"*casadi_nlpsol_{name}.*")):
        with suppress(OSError):
            return ctypes.CDLL(str(path))
    return None
