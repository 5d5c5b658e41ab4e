"""Solvers reached through Pyomo's own interfaces: executables and plug-ins."""

import importlib
import importlib.util
import os
import re
import shutil
import sysconfig
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.opt.solver import SystemCallSolver

from .embedded import IPOPT_OPTIONS
from .interface import Attempt, Problem
from .quiet import in_scratch_folder, quietly, quietly_unless

PyomoSolver = Any
"""Any object with the `solve` method of Pyomo's solvers."""

BUNDLED_IPOPT = "acc_epq.ipopt"
"""Pyomo's name for the bundled IPOPT, and the module that registers it."""
_LOG = "solver.log"
_COUNTED = {
    "objective function": "objective",
    "objective gradient": "gradient",
    "equality constraint": "constraints",
    "inequality constraint": "constraints",
    "equality constraint Jacobian": "jacobian",
    "inequality constraint Jacobian": "jacobian",
    "Lagrangian Hessian": "hessian",
}
"""By IPOPT's words, the function of a Problem. One call serves both kinds of constraint."""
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
        if name == BUNDLED_IPOPT:
            importlib.import_module(name)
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
    shows_log = bool(options.pop("tee", problem.tee))
    settings: dict[str, object] = {"tee": shows_log, "load_solutions": False}
    if options:
        settings["options"] = options
    if problem.time_limit is not None:
        settings["timelimit"] = problem.time_limit
    if isinstance(solver, SystemCallSolver) or getattr(solver, "name", "") == BUNDLED_IPOPT:
        settings["logfile"] = _LOG
    with in_scratch_folder(), quietly_unless(shows_log):
        results = solver.solve(model, **settings)
        log = Path(_LOG).read_text("utf-8", "replace") if Path(_LOG).exists() else ""
        has_point = len(results.solution) > 0
        if has_point:
            results.solver.status = pyo.SolverStatus.ok  # the check decides, so load any point
            model.solutions.load_from(results)
    for words, function in _COUNTED.items():
        if (count := _count_in(log, f"{words} evaluations")) is not None:
            problem.evaluations[function] = max(problem.evaluations[function], count)
    ending = str(results.solver.termination_condition)
    message = results.solver.message if isinstance(results.solver.message, str) else ending
    return Attempt(
        point_of(model) if has_point else None,
        " ".join(message.replace("\\x3a", ":").split()),  # Pyomo escapes colons
        _count_in(log, "Iterations"),
        cut_short=ending not in _FINISHED,
    )


def _count_in(log: str, of_what: str) -> int | None:
    """A count in a log like IPOPT's. Pyomo's results have none."""
    counted = re.search(rf"Number of {of_what}[. ]*[:=] *(\d+)", log)
    return int(counted[1]) if counted else None


def point_of(model: pyo.ConcreteModel) -> list[float]:
    """The values that a model from `Problem.to_pyomo` holds."""
    return [variable.value for variable in model.x.values()]
