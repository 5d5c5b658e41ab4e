"""IPOPT, Uno and Bonmin as the casadi wheel ships them."""

import functools
import re
import tempfile
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ...formulation.inputs.errors import InputError
from ..nlp.numeric import Array, Buffered
from ..nlp.scaling import symbolic_nlp
from .interface import Attempt, Problem, SolverOptions, listed_options, not_started
from .interrupts import native_handler_kept
from .native import raise_if_bonmin_was_interrupted, uno_ignores
from .quiet import away_from_option_files, quietly_unless

IPOPT_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "bound_relax_factor": 0.0,  # or bounds are crossed
    "max_iter": 300,
    "tol": 1e-8,
    # Starts are near a peak. A large first barrier would push them off it.
    "mu_init": 1e-6,
    "bound_push": 1e-5,
    "bound_frac": 1e-5,
    "bound_mult_init_method": "mu-based",
}
IPOPT_LOG = 5
"""IPOPT's own default for `print_level`: a line for each iteration."""
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
WARM_START = {"warm_start_init_point": "yes", "mu_init": 1e-10, "max_iter": 30} | {
    f"warm_start_{name}": 1e-12 for name in _PUSHES
}
"""For a start that should be optimal already, with its multipliers."""
_UNPRINTED = {"print_header": False, "error_on_fail": False}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "ipopt": IPOPT_OPTIONS | {"option_file_name": "", "min_refinement_steps": 0},
    "sqpmethod": {
        **_UNPRINTED,
        "print_iteration": False,
        "print_status": False,
        "tol_pr": 1e-11,
        "tol_du": 1e-10,
        "max_iter": 10,
        "convexify_strategy": "eigen-reflect",
        "qpsol": "qrqp",
        "qpsol_options": {**_UNPRINTED, "print_iter": False, "print_info": False, "max_iter": 30},
    },
    "uno": {"preset": "filtersqp", "logger": "SILENT"},
    "bonmin": {
        "print_level": 0,
        "sb": "yes",
        "bound_relax_factor": 0.0,
        "bb_log_level": 0,
        "nlp_log_level": 0,
        "cutoff_decr": 1e-10,  # the default is more than neighbouring whole days differ by
    },
}
_WITH_LOG: dict[str, dict[str, Any]] = {
    "ipopt": {"print_level": IPOPT_LOG},
    "uno": {"logger": "INFO"},
    "bonmin": {"bb_log_level": 1, "nlp_log_level": 1},
}
_COUNTED = {
    "n_call_nlp_f": "objective",
    "n_call_nlp_grad_f": "gradient",
    "n_call_nlp_g": "constraints",
    "n_call_nlp_jac_g": "jacobian",
    "n_call_nlp_hess_l": "hessian",
    "n_call_fwd1_nlp_grad_l": "hessian",  # Uno multiplies by the Hessian without forming it
}
"""By casadi's name for a count of calls, the function of a Problem that they stand for."""
_TIME_LIMIT = {"ipopt": "max_wall_time", "uno": "time_limit", "bonmin": "time_limit"}
_NOT_STARTED = ("Invalid_Option", "Invalid_Problem_Definition", "Unrecoverable_Exception")
_KEPT = 8
"""Compiled solvers for one program: one for each set of options."""
_CLOSE = 0.5
"""In each variable's own size. SQP steps that go further may have left the start's peak."""


def version(plugin: str) -> str | None:
    """The version of a bundled solver, or None if this wheel lacks it."""
    folder = Path(ca.__file__).parent
    if not any(folder.glob(f"*casadi_nlpsol_{plugin}*")):
        return None
    for description in folder.glob(f"pkgconfig/{plugin}.pc"):
        if found := re.search(r"^Version: *(\S+)", description.read_text("utf-8"), re.MULTILINE):
            return found[1]
    return f"casadi {ca.__version__}"


def run(plugin: str, problem: Problem) -> Attempt:
    """Solve with one of casadi's plugins, compiled once for each program and set of options."""
    if plugin != "bonmin":
        return _run(plugin, problem)
    # Bonmin prints to standard output whatever it is told, and takes Ctrl-C for itself.
    silence = quietly_unless(problem.tee, errors_too=False)
    with silence, away_from_option_files(), native_handler_kept():
        return _run(plugin, problem)


def run_warm(problem: Problem) -> Attempt:
    """IPOPT, from where a few SQP steps end if that is close by. They cost less than its own."""
    cache = problem.piece.program.cache
    if "warm pair" not in cache:
        sqp = _compile("sqpmethod", problem, {})
        cache["warm pair"] = (sqp, _compile("ipopt", problem, WARM_START))
    sqp, ipopt = cache["warm pair"]
    arguments = problem.nlpsol_arguments()
    near, _, _, bound_multipliers, multipliers, _ = sqp(problem.start, *arguments, 0, 0)
    if abs(near - problem.start).max() < _CLOSE:
        x, *_ = ipopt(near, *arguments, bound_multipliers, multipliers)
        stats = ipopt.stats()
        if stats["return_status"] == "Solve_Succeeded":
            return Attempt(x, stats["return_status"], stats["iter_count"])
    return _run("ipopt", problem)


def _run(plugin: str, problem: Problem) -> Attempt:
    solver = None
    try:
        solver = _compiled(plugin, problem)
        x, *_ = solver(problem.start, *problem.nlpsol_arguments(), 0, 0)
    except RuntimeError as error:
        cause = cause_of(error)
        is_about_options = solver is None or "option" in cause
        if problem.options and is_about_options:
            given = listed_options(problem.options)
            raise InputError(f"{plugin} does not take the options {given}: {cause}") from None
        return Attempt(None, cause, cut_short=True)
    finally:
        if plugin == "bonmin":
            raise_if_bonmin_was_interrupted()
    stats = solver.stats()
    for count, function in _COUNTED.items():
        problem.evaluations[function] += stats.get(count, 0) - solver.last_stats.get(count, 0)
    solver.last_stats = stats
    return _attempt_of(plugin, problem, x, stats)


def cause_of(error: RuntimeError) -> str:
    """The last line of casadi's error, without the place in its source."""
    last_line = str(error).strip().splitlines()[-1]
    return re.sub(r"^\S+:\d+: *", "", last_line)


def _compiled(plugin: str, problem: Problem) -> Buffered:
    """The solver for a problem's program and options, from the program's cache if it is there."""
    options = (_WITH_LOG[plugin] if problem.tee else {}) | problem.options
    if problem.time_limit is not None:
        options[_TIME_LIMIT[plugin]] = float(problem.time_limit)
    cache: dict[tuple[str, str], Buffered] = problem.piece.program.cache.setdefault("nlpsol", {})
    key = (plugin, repr(options))
    if key not in cache:
        if len(cache) >= _KEPT:
            cache.clear()
        cache[key] = _compile(plugin, problem, options)
    return cache[key]


def _attempt_of(plugin: str, problem: Problem, x: Array, stats: dict[str, Any]) -> Attempt:
    """What casadi's statistics say of a solver's point."""
    status = str(stats.get("return_status", ""))
    if status in _NOT_STARTED:
        return not_started(problem, _ipopt_reason(tuple(problem.options.items())) or status)
    if plugin == "bonmin":
        # Bonmin takes a node whose NLP ran out of iterations or time for an infeasible one.
        has_limits = any(name.startswith("max_") for name in problem.options)
        if status == "INFEASIBLE" and not has_limits:
            return Attempt(None, status)  # its point is all zeros, and no place to try again from
        return Attempt(x, status, cut_short=status != "SUCCESS")
    iterations = stats.get("iter_count")
    has_met_nan = plugin == "uno" and stats["unified_return_status"] == "SOLVER_RET_NAN"
    if has_met_nan and not iterations:
        return not_started(problem, "Uno stopped with an error before its first step")
    return Attempt(x, status, iterations)


@functools.cache
def _ipopt_reason(options: tuple[tuple[str, object], ...]) -> str:
    """Why IPOPT could not start. Only its log says, so a trivial problem is run for that."""
    with tempfile.TemporaryDirectory(prefix="acc-epq-", ignore_cleanup_errors=True) as folder:
        log = Path(folder, "ipopt.log")
        logged = {"output_file": str(log), "file_print_level": 2, "print_level": 0}
        _solve_trivial("ipopt", dict(options) | logged)
        found = re.search(r"Exception message: *(.*)", log.read_text("utf-8", "replace"))
    return found[1].strip() if found else ""


@functools.cache
def _silence_uno() -> None:
    """Uno obeys its option `logger` only once it has solved something."""
    _solve_trivial("uno", {})


def _solve_trivial(plugin: str, options: SolverOptions) -> None:
    x = ca.SX.sym("x")
    compile_nlp(plugin, {"x": x, "f": x**2}, options)(1, 0, -np.inf, np.inf, 0, 0, 0, 0)


def _compile(plugin: str, problem: Problem, options: SolverOptions) -> Buffered:
    if plugin == "uno":
        if ignored := uno_ignores(problem.options):
            reason = "unknown, or of another type"
            raise InputError(f"uno does not take the option {ignored[0]}: {reason}")
        _silence_uno()
    program = problem.piece.program
    nlp = symbolic_nlp(program, program.general)
    if plugin == "bonmin":
        is_integer = problem.integer.tolist()
        return compile_nlp(plugin, nlp, options, discrete=is_integer, calc_lam_x=False)
    return compile_nlp(plugin, nlp, options)


def compile_nlp(
    plugin: str, nlp: dict[str, ca.SX], options: SolverOptions, **settings: object
) -> Buffered:
    """A silent `nlpsol`, with the solver's `options` over our defaults, and casadi's `settings`.

    (x0, p, lbx, ubx, lbg, ubg, lam_x0, lam_g0) → x, f, g, lam_x, lam_g, lam_p.
    """
    options = {**_DEFAULTS[plugin], **options}
    settings |= options if plugin == "sqpmethod" else {plugin: options}
    settings |= {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    settings["inputs_check"] = False  # it warns of fixed variables, which IPOPT takes in its stride
    if plugin == "ipopt":  # Uno needs this function, and corrupts memory without it
        settings["no_nlp_grad"] = True
    if plugin == "uno":  # working these out prints a warning if Uno ends where there is no number
        settings |= {"calc_f": False, "calc_g": False, "calc_lam_x": False}
    return Buffered(ca.nlpsol("case", plugin, nlp, settings))
