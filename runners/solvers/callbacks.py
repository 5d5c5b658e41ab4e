"""Solvers that call back into Python for values and derivatives: cyipopt and SciPy's SLSQP."""

import time
import warnings
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np
from scipy import optimize

from ...formulation.inputs.errors import InputError
from ..nlp.numeric import Array
from .embedded import IPOPT_LOG, IPOPT_OPTIONS
from .interface import Attempt, Problem, not_started
from .quiet import away_from_option_files, quietly

if TYPE_CHECKING:
    import cyipopt

_NOT_STARTED = (-11, -12, -100)
"""IPOPT's codes for a bad problem, a bad option and a fatal error."""
_SLSQP_OPTIONS = {"ftol": 1e-13, "maxiter": 300}
"""SLSQP stops on the change in the objective, which is about the square of the error in x."""


def run_cyipopt(problem: Problem) -> Attempt:
    """IPOPT as built on this machine. Pyomo's own cyipopt route needs a library its wheel lacks."""
    with away_from_option_files():
        return _cyipopt(problem)


def _cyipopt(problem: Problem) -> Attempt:
    import cyipopt

    triangle = np.tril_indices(len(problem.start))
    iterations = [0]
    callbacks = SimpleNamespace(
        objective=problem.objective,
        gradient=problem.gradient,
        constraints=problem.constraints,
        jacobian=lambda x: problem.jacobian(x).ravel(),
        hessian=lambda x, multipliers, weight: problem.hessian(x, multipliers, weight)[triangle],
        hessianstructure=lambda: triangle,
        intermediate=lambda _mode, count, *_: iterations.append(count),
    )
    nlp = cyipopt.Problem(
        n=len(problem.start),
        m=len(problem.rows),
        problem_obj=callbacks,
        lb=problem.lower,
        ub=problem.upper,
        cl=np.zeros(len(problem.rows)),
        cu=np.where(problem.equality, 0, np.inf),
    )
    limit = {} if problem.time_limit is None else {"max_cpu_time": float(problem.time_limit)}
    log = {"print_level": IPOPT_LOG} if problem.tee else {}
    for name, value in (IPOPT_OPTIONS | limit | log).items():
        nlp.add_option(name, value)
    for name, value in problem.options.items():
        with quietly():
            _add_option(nlp, name, value)
    x, info = nlp.solve(problem.start)
    if info["status"] in _NOT_STARTED:
        return not_started(problem, info["status_msg"].decode())
    return Attempt(x, info["status_msg"].decode(), iterations[-1])


def _add_option(nlp: "cyipopt.Problem", name: str, value: object) -> None:
    """IPOPT takes no integer for an option that is a real number."""
    forms = [value, float(value)] if isinstance(value, int) else [value]
    for form in forms:
        try:
            return nlp.add_option(name, form)
        except TypeError:
            continue
    raise InputError(f"cyipopt does not take the option {name}={value}")


def run_slsqp(problem: Problem) -> Attempt:
    """SciPy's sequential least-squares programming."""
    deadline = time.monotonic() + (problem.time_limit or np.inf)

    def objective(x: Array) -> float:
        if time.monotonic() > deadline:
            raise TimeoutError("time limit reached")
        return problem.objective(x)

    constraints = [
        {
            "type": kind,
            "fun": lambda x, rows=rows: problem.constraints(x)[rows],
            "jac": lambda x, rows=rows: problem.jacobian(x)[rows],
        }
        for kind, rows in (("eq", problem.equality), ("ineq", ~problem.equality))
        if rows.any()
    ]
    with warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("error", "Unknown solver options")
        try:
            answer = optimize.minimize(
                objective,
                problem.start,
                method="SLSQP",
                jac=problem.gradient,
                bounds=optimize.Bounds(problem.lower, problem.upper),
                constraints=constraints,
                options=_SLSQP_OPTIONS | {"disp": problem.tee, "iprint": 2} | problem.options,
            )
        except optimize.OptimizeWarning as error:
            raise InputError(f"slsqp: {error}") from None
    return Attempt(answer.x, answer.message, answer.get("nit", 0))
