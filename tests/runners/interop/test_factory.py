"""SolverFactory("acc_epq.ipopt"), against the answers of the real IPOPT executable."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
import usual_models as usual
from pyomo.gdp import Disjunction
from pytest import approx

import acc_epq.ipopt  # noqa: F401
from acc_epq.formulation import InputError
from acc_epq.runners import solve
from support import ROOT

EXECUTABLE = json.loads(usual.ANSWERS.read_text("utf-8"))


@pytest.fixture
def ipopt():
    return pyo.SolverFactory("acc_epq.ipopt")


def net_of_bounds(answer):
    lower, upper = answer["ipopt_zL_out"], answer["ipopt_zU_out"]
    return {name: lower.get(name, 0) + upper.get(name, 0) for name in lower | upper}


@pytest.mark.parametrize("name", usual.RUNS)
def test_it_agrees_with_the_executable(ipopt, name):
    expected = EXECUTABLE["answers"][name]
    answer = usual.answer_of(ipopt, name)
    for key in ("termination_condition", "status", "has_point"):
        assert answer[key] == expected[key]
    assert answer["values"] == approx(expected["values"], rel=1e-7, abs=1e-9)
    assert answer["dual"] == approx(expected["dual"], rel=1e-5, abs=1e-6)
    assert net_of_bounds(answer) == approx(net_of_bounds(expected), rel=1e-5, abs=1e-6)
    if expected["termination_condition"] != "maxIterations":  # there casadi gives only the net
        for suffix in ("ipopt_zL_out", "ipopt_zU_out"):
            assert answer[suffix] == approx(expected[suffix], rel=1e-5, abs=1e-6)


def test_the_executables_answers_have_every_kind_of_end():
    endings = {answer["termination_condition"] for answer in EXECUTABLE["answers"].values()}
    assert endings >= {"optimal", "infeasible", "maxIterations", "unbounded", "other"}


def test_it_is_available_with_a_version(ipopt):
    assert ipopt.available()
    assert len(ipopt.version()) == 4
    assert ipopt.version() >= (3, 14)


def test_pyomos_own_ipopt_is_left_alone():
    assert pyo.SolverFactory.get_class("ipopt").__module__.startswith("pyomo.")


def test_it_is_silent_unless_asked(ipopt, capfd):
    ipopt.options["print_level"] = 5
    ipopt.solve(usual.rosenbrock(), logfile="run.log", keepfiles=True, symbolic_solver_labels=True)
    assert capfd.readouterr() == ("", "")
    assert "EXIT: Optimal Solution Found." in Path("run.log").read_text()
    ipopt.solve(usual.rosenbrock(), tee=True)
    assert "EXIT: Optimal Solution Found." in capfd.readouterr().out


def test_options_of_a_call_go_over_the_solvers_own_and_do_not_last(ipopt):
    ipopt.options["max_iter"] = 2
    ipopt.options["halt_on_ampl_error"] = "yes"
    assert ipopt.solve(usual.rosenbrock(), options={"max_iter": 5}).solver.iterations == 5
    assert ipopt.solve(usual.rosenbrock()).solver.iterations == 2


def test_a_time_limit_ends_it_as_a_limit(ipopt):
    results = ipopt.solve(usual.rosenbrock(), timelimit=1e-9)
    assert results.solver.termination_condition == "maxIterations"


def test_nothing_is_loaded_unless_asked(ipopt):
    m = usual.with_suffixes(usual.hock_schittkowski_71())
    results = ipopt.solve(m, load_solutions=False)
    assert [x.value for x in m.x.values()] == [1, 5, 5, 1]
    assert not m.dual
    m.solutions.load_from(results)
    assert m.objective() == approx(17.014017)


def test_a_second_solve_sees_new_params_and_fixed_variables(ipopt):
    m = usual.either_side(pyo.minimize)
    ipopt.solve(m)
    m.floor = 3
    m.x[7].fix(4)
    ipopt.solve(m)
    assert (m.x[4].value, m.x[7].value) == approx((3, 4))


def test_a_warm_start_from_the_suffixes_needs_no_iteration(ipopt):
    m = usual.with_suffixes(usual.mean_variance())
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    assert ipopt.solve(m).solver.iterations > 5
    for side in "LU":
        m.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
        m.component(f"ipopt_z{side}_in").update(m.component(f"ipopt_z{side}_out"))
    pushes = ("bound_push", "mult_bound_push", "slack_bound_push")
    warm = {f"warm_start_{name}": 1e-9 for name in pushes}
    warm |= {"warm_start_init_point": "yes", "mu_init": 1e-9}
    assert ipopt.solve(m, options=warm).solver.iterations == 0


def test_a_block_can_be_solved_alone(ipopt):
    m = usual.blocks()
    block = m.item[1]
    block.objective = pyo.Objective(expr=block.cost)
    ipopt.solve(block)
    assert block.lot.value == approx(800**0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: setattr(m.x, "domain", pyo.Integers), "'x' is not continuous"),
        (lambda m: m.add_component("d", Disjunction(expr=[[m.x <= 0], [m.x >= 2]])), "'d' is a"),
        (lambda m: m.add_component("o", pyo.Objective(expr=m.x)), "'objective', 'o'"),
        (lambda m: (m.x.fix(1), m.y.fix(1)), "no variable that is not fixed"),
        (lambda m: m.x.fix(None), "'objective' uses 'x', which has no value"),
    ],
)
def test_what_ipopt_would_get_wrong_is_refused(ipopt, change, message):
    m = usual.rosenbrock()
    change(m)
    with pytest.raises(InputError, match=message):
        ipopt.solve(m)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 1}, "options tolerance=1: No such IPOPT option"),
        ({"nlp_scaling_method": "user-scaling"}, "core.scale_model"),
    ],
)
def test_an_option_that_cannot_be_followed_is_refused(ipopt, options, message):
    with pytest.raises(InputError, match=message):
        ipopt.solve(usual.rosenbrock(), options=options)


def test_solve_can_use_it_by_name_without_the_import():
    script = "import acc_epq as a; print(a.solve('example-1', solver='pyomo:acc_epq.ipopt').profit)"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert float(printed) == approx(14262.59, abs=0.01)


def test_the_mission_in_plain_pyomo_finds_what_solve_does(capsys):
    names = runpy.run_path(str(ROOT / "examples" / "plain_pyomo.py"))
    cases = solve("example-1").cases
    assert [m.profit() for m in names["solved"]] == approx([case.profit for case in cases])
    assert "Case 3 is best. The paper's heuristic earns 14262.58." in capsys.readouterr().out
