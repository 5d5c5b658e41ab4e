"""Finds a solver by name."""

import difflib
import importlib.metadata
from functools import cache, partial
from typing import Any

from ...formulation.inputs.errors import InputError, shown
from . import embedded
from .install_hints import install_hint
from .interface import Solver

SolverChoice = Any
"""A solver's name, a `Solver`, a function from Problem to Attempt, or a Pyomo solver object."""

OWN = ("newton", "heuristic")
"""Methods that use the structure of this model. They are loaded only when asked for."""

_INSTALLABLE = (
    *("ipopt", "cyipopt", "ipopt-executable", "uno", "bonmin", "slsqp"),
    *("maingo", "scip", "pyomo:pounce"),
)
"""Each has an `install_hint`."""
NAMES = (*_INSTALLABLE, *OWN)

_THROUGH_PYOMO = ("ipopt-executable", "pyomo")
"""These may be followed by a colon, and a path or Pyomo's name for a solver."""
_ADAPTERS = {
    "cyipopt": ("cyipopt", "callbacks"),
    "slsqp": ("scipy", "callbacks"),
    "maingo": ("maingopy", "bounding"),
    "scip": ("pyscipopt", "bounding"),
}
"""The package that a solver needs, and our module that has its `run_` function."""
_TAKE_INTEGERS = "baron bonmin couenne gams gurobi knitro maingo mindtpy scip"
"""Parts of the names of Pyomo's MINLP solvers. Any other would relax integers without a word."""


def installed(name: str) -> Solver | None:
    """The solver of that name, or None if it is not installed."""
    kind, _, detail = name.partition(":")
    return _through_pyomo(kind, detail) if kind in _THROUGH_PYOMO else _library(name)


def get_solver(solver: SolverChoice) -> Solver:
    """The Solver that a user means, or an InputError that says why there is none."""
    if isinstance(solver, Solver):
        return solver
    if hasattr(solver, "solve"):
        return _wrap(f"pyomo:{getattr(solver, 'name', type(solver).__name__)}", solver)
    if callable(solver):
        return Solver(getattr(solver, "__name__", "custom"), solver)
    return _named(solver)


def _named(given: object) -> Solver:
    kind, colon, detail = str(given).strip().partition(":")
    name = kind.lower() + colon + detail
    is_open_ended = detail and kind.lower() in _THROUGH_PYOMO
    if name not in NAMES and not is_open_ended:
        close = difflib.get_close_matches(name, NAMES, n=1)
        hint = f"did you mean {close[0]}?" if close else "`acc-epq solvers` lists them"
        raise InputError(f"there is no solver {shown(given)}; {hint}")
    if name == "pyomo:cyipopt":
        raise InputError("Pyomo's route to cyipopt needs a library its wheel lacks; use cyipopt")
    if found := installed(name):
        return found
    if name in _INSTALLABLE:
        raise InputError(f"the solver {name} is not installed. To get it: {install_hint(name)}")
    if name.startswith("pyomo"):
        raise InputError(f"Pyomo cannot find a solver '{detail}'; see `pyomo help --solvers`")
    raise InputError(f"there is no IPOPT executable at {detail}")


@cache
def _library(name: str) -> Solver | None:
    if name == "newton":
        from .newton import run_newton

        return Solver(name, run_newton, _version("acc-epq"), fallback="ipopt")
    if name == "heuristic":  # it solves no NLP: `solve` runs it, and IPOPT measures its gap
        return Solver(name, partial(embedded.run, "ipopt"), _version("acc-epq"))
    if name in ("ipopt", "uno", "bonmin"):
        version = embedded.version(name)
        run = partial(embedded.run, name)
        return Solver(name, run, version, handles_integers=name == "bonmin") if version else None
    package, module = _ADAPTERS[name]
    try:
        version = _version(package)
    except importlib.metadata.PackageNotFoundError:
        return None
    adapter = importlib.import_module(f".{module}", __package__)
    is_global = module == "bounding"
    run = getattr(adapter, f"run_{name}")
    return Solver(name, run, version, handles_integers=is_global, is_global=is_global)


def _version(package: str) -> str:
    return f"{package} {importlib.metadata.version(package)}"


def _through_pyomo(kind: str, detail: str) -> Solver | None:
    from . import through_pyomo

    if kind == "pyomo":
        solver = through_pyomo.create(detail)
        return None if solver is None else _wrap(f"pyomo:{detail}", solver)
    path = through_pyomo.find_ipopt(detail)
    if not path:
        return None
    version = through_pyomo.version_of(through_pyomo.create("ipopt", path))
    return Solver(kind, partial(through_pyomo.run_executable, path), version)


def _wrap(name: str, solver: object) -> Solver:
    """A Pyomo solver object as a Solver."""
    from . import through_pyomo

    return Solver(
        name,
        partial(through_pyomo.run, solver),
        through_pyomo.version_of(solver),
        handles_integers=any(known in name.lower() for known in _TAKE_INTEGERS.split()),
    )
