"""The bundled IPOPT behind Pyomo's solver interface. `acc_epq.ipopt` registers it.

It stands in for the `ipopt` executable: IPOPT's own default options, and the endings, messages and
signs that the executable would write to a .sol file. Pyomo's `OptSolver.solve` does the rest,
through the three private steps that each of its solvers fills in.
"""

import time
from contextlib import suppress
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from pyomo.common.collections import Bunch
from pyomo.core import Suffix, SymbolMap
from pyomo.core.base.block import BlockData
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.opt import (
    OptSolver,
    ResultsFormat,
    Solution,
    SolutionStatus,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from ...formulation.inputs.errors import InputError
from ..nlp.numeric import Array, Buffered
from ..solvers import embedded
from ..solvers.calling import engine_in_use
from ..solvers.interface import SolverOptions, listed_options
from ..solvers.interrupts import interrupts_kept
from ..solvers.through_pyomo import BUNDLED_IPOPT
from .plain_nlp import PlainNLP

_ABOUT_FILES = ("keepfiles", "symbolic_solver_labels", "file_determinism")
"""Keywords of `solve` that scripts pass for the executable. No file is written here."""
_ONLY_THE_EXECUTABLES = ("halt_on_ampl_error", "wantsol")
"""Options of the program that reads an .nl file, and not of IPOPT."""
_SILENT = {"print_level": 0, "sb": "yes"}
_CASADI_SETTINGS = {
    "print_time": False,
    "show_eval_warnings": False,
    "inputs_check": False,
    "bound_consistency": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
"""casadi is to say nothing, check nothing, and hand on IPOPT's answer as it is."""


class _Ending(NamedTuple):
    """How Pyomo describes the end of a run."""

    condition: TerminationCondition
    solver_status: SolverStatus
    solution_status: SolutionStatus | None
    """None if Pyomo offers no point to load."""


_OPTIMAL = _Ending(TerminationCondition.optimal, SolverStatus.ok, SolutionStatus.optimal)
_INFEASIBLE = _Ending(
    TerminationCondition.infeasible, SolverStatus.warning, SolutionStatus.infeasible
)
_UNBOUNDED = _Ending(TerminationCondition.unbounded, SolverStatus.warning, None)
_AT_A_LIMIT = _Ending(
    TerminationCondition.maxIterations, SolverStatus.warning, SolutionStatus.stoppedByLimit
)
_NOT_STARTED = _Ending(TerminationCondition.other, SolverStatus.warning, None)
_ERROR = _Ending(TerminationCondition.internalSolverError, SolverStatus.error, None)
_ENDINGS = {
    "Solve_Succeeded": _OPTIMAL,
    "Solved_To_Acceptable_Level": _OPTIMAL,
    "Feasible_Point_Found": _OPTIMAL,
    "Infeasible_Problem_Detected": _INFEASIBLE,
    "Diverging_Iterates": _UNBOUNDED,
    "Maximum_Iterations_Exceeded": _AT_A_LIMIT,
    "Maximum_CpuTime_Exceeded": _AT_A_LIMIT,
    "Maximum_WallTime_Exceeded": _AT_A_LIMIT,
    "User_Requested_Stop": _AT_A_LIMIT,
    "Not_Enough_Degrees_Of_Freedom": _NOT_STARTED,
    "Invalid_Problem_Definition": _NOT_STARTED,
    "Invalid_Option": _NOT_STARTED,
}
"""By IPOPT's return status. Any other is an error."""


class _Answer(NamedTuple):
    """IPOPT's last iterate. Each multiplier is the objective's derivative by a bound."""

    status: str
    iterations: int
    x: Array
    duals: Array
    lower_multipliers: Array
    upper_multipliers: Array


class BundledIpopt(OptSolver):
    """One plain run of the IPOPT in the casadi wheel, from the model's own values."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"type": BUNDLED_IPOPT, **keywords})
        self._results_format = ResultsFormat.soln  # no file is read
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)

    def available(self, exception_flag: bool = True) -> bool:
        """Whether the casadi wheel has IPOPT, as every official one does."""
        is_there = embedded.version("ipopt") is not None
        if exception_flag and not is_there:
            raise InputError("this casadi has no IPOPT; run pip install --force-reinstall casadi")
        return is_there

    def version(self) -> tuple[int, ...]:
        """IPOPT's version in four numbers, as Pyomo gives the executable's."""
        numbers = (embedded.version("ipopt") or "").split(".")
        return (*map(int, numbers), 0) if numbers[0].isdigit() else (0, 0, 0, 0)

    def _presolve(self, model: BlockData, **keywords: object) -> None:
        if not isinstance(model, BlockData):
            raise InputError(f"{BUNDLED_IPOPT} solves a ConcreteModel or a Block of pyomo.environ")
        super()._presolve(**{k: v for k, v in keywords.items() if k not in _ABOUT_FILES})
        self._model = model

    def _apply_solver(self) -> Bunch:
        model = self._model
        del self._model  # a solver that is kept does not keep the model
        began = time.perf_counter()
        with engine_in_use():
            nlp = PlainNLP(model)
            answer = _run_ipopt(nlp, self._ipopt_options(), model)
        self.results = _results_of(nlp, answer)
        self.results.solver.name = self.name
        self.results.solver.time = time.perf_counter() - began
        symbols = _symbols_of(nlp)
        if not hasattr(model, "solutions"):  # a Block has none until it is first solved
            model.solutions = ModelSolutions(model)
        model.solutions.add_symbol_map(symbols)
        self._smap_id = id(symbols)
        return Bunch(rc=0)

    def _ipopt_options(self) -> SolverOptions:
        """The user's options as IPOPT takes them, and those that the keywords of `solve` mean."""
        options = {
            name.removeprefix("OF_"): _as_number_if_it_is_one(setting)
            for name, setting in self.options.items()
            if name not in _ONLY_THE_EXECUTABLES
        }
        if options.get("nlp_scaling_method") == "user-scaling":
            raise InputError(
                "scaling_factor is not read here; apply the transformation core.scale_model"
            )
        if self._timelimit:
            options.setdefault("max_wall_time", float(self._timelimit))
        if self._log_file:
            options["output_file"] = str(self._log_file)
            options.setdefault("file_print_level", options.get("print_level", embedded.IPOPT_LOG))
        return options if self._tee else options | _SILENT


def _as_number_if_it_is_one(setting: object) -> object:
    """The executable gets every option as text, so scripts often give numbers that way."""
    if isinstance(setting, str):
        for number_type in (int, float):
            with suppress(ValueError):
                return number_type(setting)
    return setting


def _run_ipopt(nlp: PlainNLP, options: SolverOptions, model: BlockData) -> _Answer:
    problem = {"x": nlp.x, "f": ca.densify(nlp.objective), "g": ca.densify(nlp.bodies)}
    ipopt = _compiled(problem, options)

    # casadi's multipliers are those of a minimisation, and positive at an upper bound.
    sign = -nlp.sense
    of_bounds = sum(_exported(model, f"ipopt_z{side}_in", nlp.variables) for side in "LU")
    of_constraints = _exported(model, "dual", nlp.constraints)
    bounds = (nlp.lower, nlp.upper, nlp.least, nlp.most)
    with interrupts_kept():
        x, _, _, lam_x, lam_g, _ = ipopt(
            nlp.start, 0, *bounds, sign * of_bounds, sign * of_constraints
        )
    stats = ipopt.stats()
    return _Answer(
        status=stats["return_status"],
        iterations=stats["iter_count"],
        x=x,
        duals=sign * lam_g,
        lower_multipliers=sign * np.minimum(lam_x, 0),
        upper_multipliers=sign * np.maximum(lam_x, 0),
    )


def _compiled(problem: dict[str, ca.SX], options: SolverOptions) -> Buffered:
    try:
        return Buffered(ca.nlpsol("nlp", "ipopt", problem, _CASADI_SETTINGS | {"ipopt": options}))
    except RuntimeError as error:
        given = listed_options({name: options[name] for name in options if name not in _SILENT})
        cause = embedded.cause_of(error)
        raise InputError(f"IPOPT does not take the options {given}: {cause}") from None


def _exported(model: BlockData, name: str, components: list[object]) -> Array:
    """What a Suffix hands to the solver for each component, for a warm start; or else 0."""
    suffix = model.component(name)
    is_exported = isinstance(suffix, Suffix) and suffix.active and suffix.export_enabled()
    if not is_exported:
        return np.zeros(len(components))
    return np.array([suffix.get(component, 0) for component in components], float)


def _results_of(nlp: PlainNLP, answer: _Answer) -> SolverResults:
    ending = _ENDINGS.get(answer.status, _ERROR)
    results = SolverResults()
    results.problem.number_of_variables = len(nlp.variables)
    results.problem.number_of_constraints = len(nlp.constraints)
    results.solver.status = ending.solver_status
    results.solver.termination_condition = ending.condition
    results.solver.message = f"Ipopt {embedded.version('ipopt')}: {answer.status}"
    if ending.solution_status is not None:
        results.solver.iterations = answer.iterations
        solution = _solution_of(nlp, answer)
        solution.status = ending.solution_status
        results.solution.insert(solution)
    return results


def _solution_of(nlp: PlainNLP, answer: _Answer) -> Solution:
    """Values and multipliers, under the symbols of `_symbols_of`. Pyomo loads those asked for."""
    solution = Solution()
    for j, level in enumerate(answer.x.tolist()):
        entry = {"Value": level}
        if np.isfinite(nlp.lower[j]):
            entry["ipopt_zL_out"] = answer.lower_multipliers[j].item() + 0.0  # never −0.0
        if np.isfinite(nlp.upper[j]):
            entry["ipopt_zU_out"] = answer.upper_multipliers[j].item() + 0.0
        solution.variable[f"v{j}"] = entry
    for i, dual in enumerate(answer.duals.tolist()):
        solution.constraint[f"c{i}"] = {"Dual": dual}
    return solution


def _symbols_of(nlp: PlainNLP) -> SymbolMap:
    symbols = SymbolMap()
    symbols.addSymbols((variable, f"v{j}") for j, variable in enumerate(nlp.variables))
    symbols.addSymbols((constraint, f"c{i}") for i, constraint in enumerate(nlp.constraints))
    return symbols
