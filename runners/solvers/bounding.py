"""The global solvers, which bound the optimum as well as search for it."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyomo.core as pyo

from ...formulation.inputs.errors import ExtensionError, InputError
from .interface import Attempt, Problem, SolverOptions
from .quiet import in_scratch_folder, quietly_unless
from .through_pyomo import point_of

if TYPE_CHECKING:
    from pyomo.contrib.appsi.solvers import MAiNGO

GLOBAL_GAP = 1e-6
"""The relative gap at which global solvers stop."""
_FEASIBILITY = 1e-8
"""Tighter than their defaults, which would let a bound rest on a broken constraint."""
_TO_STANDARD_OUTPUT = 1
"""MAiNGO's code for that destination of its log."""


def run_maingo(problem: Problem) -> Attempt:
    """Branch and bound with MAiNGO."""
    from pyomo.contrib.appsi.solvers import MAiNGO

    for name, low, high in zip(problem.names, problem.lower, problem.upper, strict=True):
        if np.isinf(high - low):
            raise ExtensionError(f"maingo needs both bounds on the Var '{name}'")
    model = problem.to_pyomo()
    solver = MAiNGO()
    solver.config.load_solution = False
    solver.config.time_limit = problem.time_limit
    solver.maingo_options = {"epsilonR": GLOBAL_GAP, "epsilonA": GLOBAL_GAP}
    solver.maingo_options |= {"deltaIneq": _FEASIBILITY, "deltaEq": _FEASIBILITY}
    if problem.cutoff is not None:
        solver.maingo_options["targetLowerBound"] = problem.cutoff
    if problem.tee:
        solver.maingo_options["loggingDestination"] = _TO_STANDARD_OUTPUT
    with in_scratch_folder(), quietly_unless(problem.tee):
        _check_maingo_options(solver, model, problem.options)
        solver.maingo_options |= problem.options
        results = solver.solve(model)
        found = results.best_feasible_objective is not None
        if found:
            solver.load_vars()
    # Pyomo's results have neither MAiNGO's own status nor its count of iterations.
    engine = solver._mymaingo
    status = engine.get_status().name
    bound = np.inf if status == "INFEASIBLE" else engine.get_final_LBD()
    cut_short = status not in ("GLOBALLY_OPTIMAL", "INFEASIBLE")
    point = point_of(model) if found else None
    return Attempt(point, status, int(engine.get_iterations()), bound, cut_short)


def _check_maingo_options(
    solver: "MAiNGO", model: pyo.ConcreteModel, options: SolverOptions
) -> None:
    """Pyomo would pass over an option that MAiNGO refuses. To ask MAiNGO takes a model."""
    if not options:
        return
    solver.set_instance(model)
    engine = importlib.import_module("maingopy").MAiNGO(solver._solver_model)
    for name, value in options.items():
        if isinstance(value, str) or not engine.set_option(name, value):
            raise InputError(f"maingo does not take the option {name}={value}")


def run_scip(problem: Problem) -> Attempt:
    """Branch and bound with SCIP, through an .nl file.

    Pyomo's own SCIP interface captures output in a pipe, and hangs when SCIP's warnings fill it.
    """
    model = problem.to_pyomo()
    scip = importlib.import_module("pyscipopt").Model()
    # SCIP's bound can stall just above GLOBAL_GAP, and a certificate has room for twice that.
    gap = GLOBAL_GAP if problem.cutoff is None else 2 * GLOBAL_GAP
    options = {
        "display/verblevel": 4 if problem.tee else 0,
        "numerics/feastol": _FEASIBILITY,
        "limits/gap": gap,
        "limits/absgap": gap,
        "limits/time": problem.time_limit,
        "limits/dual": problem.cutoff,
    }
    with in_scratch_folder(), quietly_unless(problem.tee):
        for name, value in (options | problem.options).items():
            try:
                if value is not None:
                    scip.setParam(name, value)
            except (LookupError, TypeError, ValueError):
                raise InputError(f"scip does not take the option {name}={value}") from None
        model.write("case.nl", io_options={"symbolic_solver_labels": True})
        scip.readProblem(str(Path("case.nl").absolute()))
        scip.optimize()
    status = scip.getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    point = None
    if scip.getNSols():
        levels = {variable.name: scip.getVal(variable) for variable in scip.getVars()}
        point = [levels.get(variable.name, variable.value) for variable in model.x.values()]
    bound = scip.getDualbound()
    bound = np.copysign(np.inf, bound) if scip.isInfinity(abs(bound)) else bound
    cut_short = status not in ("optimal", "gaplimit", "infeasible")
    return Attempt(point, status, scip.getNTotalNodes(), bound, cut_short)
