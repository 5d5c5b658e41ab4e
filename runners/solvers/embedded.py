"""IPOPT, Uno and Bonmin as the casadi wheel ships them."""

import functools
import re
import tempfile
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ...formulation.inputs.errors import InputError
from ..nlp.numeric import Buffered
from ..nlp.scaling import symbolic_nlp
from .interface import Attempt, Problem, listed_options, not_started
from .interrupts import native_handler_kept
from .quiet import away_from_option_files, quietly
from .quirks import raise_if_bonmin_was_interrupted, uno_ignores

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
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
WARM_START = {"warm_start_init_point": "yes", "mu_init": 1e-10, "max_iter": 30} | {
    f"warm_start_{name}": 1e-12 for name in _PUSHES
}
"""For a start that should be optimal already, with its multipliers."""
_UNPRINTED = {"print_header": False, "error_on_fail": False}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "ipopt": IPOPT_OPTIONS | {"option_file_name": "", "min_refinement_steps": 0},
    "sqpmethod": _UNPRINTED
    | {"print_iteration": False, "print_status": False, "tol_pr": 1e-11, "tol_du": 1e-10}
    | {"max_iter": 10, "convexify_strategy": "eigen-reflect", "qpsol": "qrqp"}
    | {"qpsol_options": _UNPRINTED | {"print_iter": False, "print_info": False, "max_iter": 30}},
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
_TIME_LIMIT = {"ipopt": "max_wall_time", "uno": "time_limit", "bonmin": "time_limit"}
_NOT_STARTED = ("Invalid_Option", "Invalid_Problem_Definition", "Unrecoverable_Exception")
_KEPT = 8
_CLOSE = 0.5  # in each variable's own size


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
    with quietly(errors_too=False), away_from_option_files(), native_handler_kept():
        return _run(plugin, problem)


def run_warm(problem: Problem) -> Attempt:
    """IPOPT, from where a few SQP steps end if that is close by. They cost less than its own."""
    cache, arguments = problem.piece.program.cache, problem.nlpsol_arguments()
    if "warm pair" not in cache:
        pair = {"sqpmethod": {}, "ipopt": WARM_START}
        cache["warm pair"] = [_compile(name, problem, options) for name, options in pair.items()]
    sqp, ipopt = cache["warm pair"]
    near, _, _, *multipliers, _ = sqp(problem.start, *arguments, 0, 0)
    if abs(near - problem.start).max() < _CLOSE:
        x = ipopt(near, *arguments, *multipliers)[0]
        if (stats := ipopt.stats())["return_status"] == "Solve_Succeeded":
            return Attempt(x, stats["return_status"], stats["iter_count"])
    return _run("ipopt", problem)


def _run(plugin: str, problem: Problem) -> Attempt:
    options = dict(problem.options)
    if problem.time_limit is not None:
        options[_TIME_LIMIT[plugin]] = float(problem.time_limit)
    key, cache = (plugin, repr(options)), problem.piece.program.cache.setdefault("nlpsol", {})
    try:
        if key not in cache:
            if len(cache) >= _KEPT:
                cache.clear()
            cache[key] = _compile(plugin, problem, options)
        x = cache[key](problem.start, *problem.nlpsol_arguments(), 0, 0)[0]
    except RuntimeError as error:
        cause = re.sub(r"^\S+:\d+: *", "", str(error).strip().splitlines()[-1])
        if problem.options and (key not in cache or "option" in cause):
            given = listed_options(problem.options)
            raise InputError(f"{plugin} does not take the options {given}: {cause}") from None
        return Attempt(None, cause, cut_short=True)
    finally:
        if plugin == "bonmin":
            raise_if_bonmin_was_interrupted()
    stats = cache[key].stats()
    iterations = stats.get("iter_count") if plugin != "bonmin" else None
    status = str(stats.get("return_status", ""))
    if status in _NOT_STARTED:
        return not_started(problem, _ipopt_reason(tuple(problem.options.items())) or status)
    if plugin == "uno" and not iterations and stats["unified_return_status"] == "SOLVER_RET_NAN":
        return not_started(problem, "Uno stopped with an error before its first step")
    # Bonmin takes a node whose NLP ran out of iterations or time for an infeasible one.
    is_proof = status == "INFEASIBLE" and not any(
        name.startswith("max_") for name in problem.options
    )
    cut_short = plugin == "bonmin" and not (status == "SUCCESS" or is_proof)
    # With such a proof its point is all zeros, which is no place to try again from.
    return Attempt(None if is_proof else x, status, iterations, cut_short=cut_short)


@functools.cache
def _ipopt_reason(options: tuple[tuple[str, Any], ...]) -> str:
    """IPOPT gives it only in its log, so a trivial problem is run for that."""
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


def _solve_trivial(plugin: str, options: dict[str, Any]) -> None:
    x = ca.SX.sym("x")
    compile_nlp(plugin, {"x": x, "f": x**2}, options)(1, 0, -np.inf, np.inf, 0, 0, 0, 0)


def _compile(plugin: str, problem: Problem, options: dict[str, Any]) -> Buffered:
    if plugin == "uno" and (ignored := uno_ignores(problem.options)):
        raise InputError(f"uno does not take the option {ignored[0]}: unknown, or of another type")
    if plugin == "uno":
        _silence_uno()
    program = problem.piece.program
    nlp = symbolic_nlp(program, program.general)
    integers = {"discrete": problem.integer.tolist(), "calc_lam_x": False}
    return compile_nlp(plugin, nlp, options, **(integers if plugin == "bonmin" else {}))


def compile_nlp(
    plugin: str, nlp: dict[str, ca.SX], options: dict[str, Any], **settings: Any
) -> Buffered:
    """A silent `nlpsol`, with these options over our defaults.

    (x0, p, lbx, ubx, lbg, ubg, lam_x0, lam_g0) → x, f, g, lam_x, lam_g, lam_p.
    """
    options = _DEFAULTS[plugin] | options
    settings |= options if plugin == "sqpmethod" else {plugin: options}
    settings |= {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    settings["inputs_check"] = False  # it warns of fixed variables, which IPOPT takes in its stride
    if plugin == "ipopt":  # Uno needs this function, and corrupts memory without it
        settings["no_nlp_grad"] = True
    if plugin == "uno":  # working these out prints a warning if Uno ends where there is no number
        settings |= {"calc_f": False, "calc_g": False, "calc_lam_x": False}
    return Buffered(ca.nlpsol("case", plugin, nlp, settings))
