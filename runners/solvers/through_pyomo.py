"""Solvers reached through Pyomo's own interfaces: executables and plug-ins."""

import importlib
import importlib.util
import os
import re
import shutil
import sysconfig
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.opt.solver import SystemCallSolver

from .embedded import IPOPT_OPTIONS
from .interface import Attempt, Problem
from .quiet import in_scratch_folder, quietly

PyomoSolver = Any
"""Any object with the `solve` method of Pyomo's solvers."""

_LOG = "solver.log"
_FINISHED = ("optimal", "locallyOptimal", "globallyOptimal", "infeasible")


def find_ipopt(path: str = "") -> str | None:
    """The IPOPT executable at `path`, or else on PATH or in IDAES's binary folder."""
    if path:
        given = Path(path).expanduser().absolute()
        return shutil.which("ipopt", path=given) if given.is_dir() else shutil.which(str(given))
    app_data = os.environ.get("LOCALAPPDATA") if os.name == "nt" else None
    usual_folder = Path(app_data, "idaes") if app_data else "~/.idaes"
    idaes = os.environ.get("IDAES_DATA") or usual_folder
    found = shutil.which("ipopt") or shutil.which("ipopt", path=Path(idaes, "bin").expanduser())
    return found and str(Path(found).absolute())


def create(name: str, executable: str | None = None) -> PyomoSolver | None:
    """Pyomo's solver of that name, or None if it is unknown or not installed."""
    with quietly():
        # Solver plug-ins such as pyomo_pounce register themselves when imported.
        if name.isidentifier() and importlib.util.find_spec(f"pyomo_{name}"):
            importlib.import_module(f"pyomo_{name}")
        if name not in pyo.SolverFactory and not shutil.which(name):  # pip may have put it here
            executable = executable or shutil.which(name, path=sysconfig.get_path("scripts"))
        try:
            solver = pyo.SolverFactory(name, **({"executable": executable} if executable else {}))
            return solver if solver.available(exception_flag=False) else None
        except Exception:  # each interface has its own way to say that it is missing
            return None


def version_of(solver: PyomoSolver) -> str:
    """A Pyomo solver's version, if it tells."""
    with quietly():
        try:
            return ".".join(map(str, solver.version()[:3]))
        except Exception:
            return "unknown"


def run_executable(path: str, problem: Problem) -> Attempt:
    """Solve through Pyomo's `ipopt` interface, which writes an .nl file."""
    defaults = {name: IPOPT_OPTIONS[name] for name in ("bound_relax_factor", "tol", "mu_init")}
    if problem.time_limit is not None:
        defaults["max_cpu_time"] = problem.time_limit
    problem.options = defaults | problem.options
    return run(pyo.SolverFactory("ipopt", executable=path), problem)


def run(solver: PyomoSolver, problem: Problem) -> Attempt:
    """Solve with any Pyomo solver object. The option `tee` shows its log."""
    model = problem.to_pyomo()
    options = dict(problem.options)
    shows_log = bool(options.pop("tee", False))
    settings: dict[str, object] = {"tee": shows_log, "load_solutions": False}
    if options:
        settings["options"] = options
    if problem.time_limit is not None:
        settings["timelimit"] = problem.time_limit
    if isinstance(solver, SystemCallSolver):
        settings["logfile"] = _LOG
    with in_scratch_folder(), nullcontext() if shows_log else quietly():
        results = solver.solve(model, **settings)
        iterations = _iterations_in(Path(_LOG))
        has_point = len(results.solution) > 0
        if has_point:
            results.solver.status = pyo.SolverStatus.ok  # the check decides, so load any point
            model.solutions.load_from(results)
    ending = str(results.solver.termination_condition)
    message = results.solver.message if isinstance(results.solver.message, str) else ending
    return Attempt(
        point_of(model) if has_point else None,
        " ".join(message.replace("\\x3a", ":").split()),  # Pyomo escapes colons
        iterations,
        cut_short=ending not in _FINISHED,
    )


def _iterations_in(log: Path) -> int | None:
    """The count in a log like IPOPT's. Pyomo's results have none."""
    text = log.read_text("utf-8", "replace") if log.exists() else ""
    counted = re.search(r"Number of Iterations\.*: *(\d+)", text)
    return int(counted[1]) if counted else None


def point_of(model: pyo.ConcreteModel) -> list[float]:
    """The values that a model from `Problem.to_pyomo` holds."""
    return [variable.value for variable in model.x.values()]
