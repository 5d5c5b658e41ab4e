"""Solvers reached through Pyomo's own interfaces: executables, plug-ins and global solvers."""

import importlib
import importlib.util
import os
import re
import shutil
import sysconfig
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...formulation.errors import ExtensionError, InputError
from .embedded import IPOPT_OPTIONS
from .interface import Attempt, Problem
from .quiet import in_scratch_folder, quietly

GLOBAL_GAP = 1e-6
"""The relative gap at which global solvers stop."""


def find_ipopt(path: str = "") -> str | None:
    """The IPOPT executable at `path`, or else on PATH or in IDAES's binary folder."""
    if path:
        given = Path(path).expanduser().absolute()
        return shutil.which("ipopt", path=given) if given.is_dir() else shutil.which(given)
    local = os.environ.get("LOCALAPPDATA") if os.name == "nt" else None
    idaes = os.environ.get("IDAES_DATA") or (Path(local, "idaes") if local else "~/.idaes")
    found = shutil.which("ipopt") or shutil.which("ipopt", path=Path(idaes, "bin").expanduser())
    return found and str(Path(found).absolute())


def create(name: str, executable: str | None = None) -> Any:
    """Pyomo's solver of that name, or None if it is unknown or not installed."""
    with quietly():
        # Solver plug-ins such as pyomo_pounce register themselves when imported.
        if name.isidentifier() and importlib.util.find_spec(f"pyomo_{name}"):
            importlib.import_module(f"pyomo_{name}")
        if name not in pyo.SolverFactory and not shutil.which(name):
            executable = executable or shutil.which(name, path=sysconfig.get_path("scripts"))
        try:
            solver = pyo.SolverFactory(name, **({"executable": executable} if executable else {}))
            return solver if solver.available(exception_flag=False) else None
        except Exception:  # each interface has its own way to say that it is missing
            return None


def version_of(solver: Any) -> str:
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


def run(solver: Any, problem: Problem) -> Attempt:
    """Solve with any Pyomo solver object. The option `tee` shows its log."""
    model, options = problem.to_pyomo(), dict(problem.options)
    settings: dict[str, Any] = {"tee": bool(options.pop("tee", False)), "load_solutions": False}
    if options:
        settings["options"] = options
    if problem.time_limit is not None:
        settings["timelimit"] = problem.time_limit
    with in_scratch_folder(), nullcontext() if settings["tee"] else quietly():
        results = solver.solve(model, **settings)
        if found := len(results.solution) > 0:
            results.solver.status = pyo.SolverStatus.ok  # the referee decides, so load any point
            model.solutions.load_from(results)
    said = results.solver.message
    message = said if isinstance(said, str) else str(results.solver.termination_condition)
    counted = re.search(r"Number of Iterations\.*: *(\d+)", str(getattr(solver, "_log", "")))
    return Attempt(
        _point(model) if found else None,
        " ".join(message.replace("\\x3a", ":").split()),
        int(counted[1]) if counted else None,
    )


def run_maingo(problem: Problem) -> Attempt:
    """Branch and bound with MAiNGO."""
    from pyomo.contrib.appsi.solvers import MAiNGO

    for name, low, high in zip(problem.names, problem.lower, problem.upper, strict=True):
        if np.isinf(high - low):
            raise ExtensionError(f"maingo needs both bounds on the Var '{name}'")
    solver, model = MAiNGO(), problem.to_pyomo()
    solver.config.load_solution = False
    solver.config.time_limit = problem.time_limit
    solver.maingo_options = {"epsilonR": GLOBAL_GAP, "epsilonA": GLOBAL_GAP}
    solver.maingo_options |= {"deltaIneq": 1e-8, "deltaEq": 1e-8}
    if problem.cutoff is not None:
        solver.maingo_options["targetLowerBound"] = problem.cutoff
    with in_scratch_folder(), quietly():
        for name, value in problem.options.items():
            if not _maingo_takes(name, value):
                raise InputError(f"maingo does not take the option {name}={value}")
        solver.maingo_options |= problem.options
        results = solver.solve(model)
        if found := results.best_feasible_objective is not None:
            solver.load_vars()
    engine = solver._mymaingo  # Pyomo's results omit the bound when no point was found
    status = engine.get_status().name
    bound = np.inf if status == "INFEASIBLE" else engine.get_final_LBD()
    return Attempt(_point(model) if found else None, status, int(engine.get_iterations()), bound)


def _maingo_takes(name: str, value: Any) -> bool:
    maingopy = importlib.import_module("maingopy")
    return not isinstance(value, str) and maingopy.MAiNGO().set_option(name, value)


def run_scip(problem: Problem) -> Attempt:
    """Branch and bound with SCIP."""
    from pyomo.contrib.solver.common.factory import SolverFactory

    model = problem.to_pyomo()
    # With its log on, SCIP can hang past its time limit under Pyomo's output capture.
    options = {"display/verblevel": 0, "numerics/feastol": 1e-8}
    options |= {"limits/gap": GLOBAL_GAP, "limits/absgap": GLOBAL_GAP}
    if problem.cutoff is not None:
        options["limits/dual"] = problem.cutoff
    with in_scratch_folder(), quietly():
        try:
            results = SolverFactory("scip_direct").solve(
                model,
                time_limit=problem.time_limit,
                solver_options=options | problem.options,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
            )
        except (KeyError, LookupError, ValueError) as error:
            if not problem.options:
                raise
            raise InputError(f"scip does not take the options {problem.options}: {error}") from None
        if found := results.incumbent_objective is not None:
            results.solution_loader.load_vars()
    status = results.termination_condition.name
    bound = np.inf if status == "provenInfeasible" else results.objective_bound
    nodes = getattr(results.extra_info, "NNodes", None)
    return Attempt(_point(model) if found else None, status, nodes, bound)


def _point(model: pyo.ConcreteModel) -> list[float]:
    return [variable.value for variable in model.x.values()]
