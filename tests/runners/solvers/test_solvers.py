"""Every solver, for real, and the global bound."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.runners import export_model, load_scenario, solve
from acc_epq.runners.solvers import registry
from acc_epq.runners.solvers.through_pyomo import find_ipopt
from support import COMMAND, need, recipe, reference, scenario_of

LOCAL = ["ipopt", "cyipopt", "uno", "bonmin", "slsqp", "pyomo:pounce", "newton"]
EXAMPLES = reference("paper.csv")[:3]


@pytest.fixture
def pounce():
    """A real solver that reads .nl files and takes IPOPT's options."""
    return shutil.which("pounce", path=sysconfig.get_path("scripts")) or pytest.skip("no pounce")


@pytest.mark.parametrize("row", EXAMPLES, ids=lambda row: row["name"])
@pytest.mark.parametrize("solver", [*LOCAL, "heuristic", "maingo", "scip"])
def test_each_solver_solves_the_examples_quietly(solver, row, capfd):
    need(solver)
    few_nodes = {"maingo": {"BAB_maxIterations": 50}, "scip": {"limits/nodes": 50}}
    best = solve(scenario_of(row), solver=solver, solver_options=few_nodes.get(solver))
    assert (best.status, best.solver) == ("optimal", solver)
    assert best.profit == approx(
        float(row["expected_profit"]), rel=1e-5 if solver == "heuristic" else 1e-9
    )
    assert capfd.readouterr() == ("", "")
    assert not list(Path().iterdir())


@pytest.mark.parametrize("solver", LOCAL[1:])
def test_shadow_prices_agree(lot, solver):
    need(solver)
    limited = lot.replace(max_lot_size=60, min_price=32)
    assert solve(limited, solver=solver).shadow_prices == approx(
        solve(limited).shadow_prices, rel=1e-6
    )


@pytest.mark.parametrize("solver", ["ipopt", "cyipopt", "uno", "bonmin", "slsqp", "maingo", "scip"])
def test_an_unknown_option_is_refused(example, solver, capfd):
    need(solver)
    with pytest.raises(InputError, match="nonsense"):
        solve(example, solver=solver, solver_options={"nonsense": 1})
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--solver-option max_iter=0", "Maximum_Iterations"), ("--time-limit 1e-9", "Time_Exceeded")],
)
def test_options_and_the_time_limit_pass_through(cli, flags, message):
    result = json.loads(cli("solve", "--json", "--no-heuristic", *flags.split(), code=1).stdout)
    assert result["status"] == "failed"
    assert message in result["message"]


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("uno", {"preset": "ipopt", "max_iterations": 200}),
        ("bonmin", {"node_limit": 5}),
        ("maingo", {"epsilonR": 1e-7}),
    ],
)
def test_known_options_are_taken(lot, solver, options):
    need(solver)
    assert solve(lot, solver=solver, solver_options=options).profit == approx(8705.179908)


@pytest.mark.slow
def test_the_executable_route(example, pounce):
    best = solve(example, solver=f"ipopt-executable:{pounce}")
    assert (best.solver, best.profit) == ("ipopt-executable", approx(14262.590338))


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")
def test_where_the_executable_is_looked_for(tmp_path, monkeypatch):
    for folder in ("path", "idaes/bin", "given"):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "ipopt").touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "path"))
    monkeypatch.setenv("IDAES_DATA", str(tmp_path / "idaes"))
    assert find_ipopt() == str(tmp_path / "path/ipopt")
    assert find_ipopt("given") == find_ipopt("given/ipopt") == str(tmp_path / "given/ipopt")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert find_ipopt() == str(tmp_path / "idaes/bin/ipopt")


def test_a_missing_solver_comes_with_its_command(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    command = "pip install idaes-pse, then idaes get-extensions"
    assert command in cli("solve", "--solver", "ipopt-executable", code=2).stderr
    assert command in cli("solvers").stdout


@pytest.mark.parametrize(
    ("name", "procurement"), [("example-3", "paper"), *((f"example-{n}", "lot") for n in (1, 2, 3))]
)
@pytest.mark.slow
def test_the_examples_are_certified(name, procurement):
    need("maingo")
    best = solve(load_scenario(name).replace(procurement=procurement), certify=True, time_limit=600)
    assert best.certificate.certified
    assert best.profit < best.certificate.bound <= best.profit * (1 + 1e-5)


@pytest.mark.slow
def test_scip_certifies_a_model_in_series_form(lot):
    need("scip")
    assert solve(lot.replace(r=0, theta=0), certify="scip").certificate.gap <= 1e-5


def test_a_better_point_becomes_the_answer(lot):
    def needle(m):
        m.profit += 3000 * pyo.exp(-((5 * (m.price - 47)) ** 2))

    need("maingo")
    assert solve(lot, extend=needle, starts=1).price < 31
    best = solve(lot, extend=needle, starts=1, certify=True)
    assert (best.price, best.certificate.certified) == (approx(47, abs=0.01), True)
    assert "better policy" in best.certificate.message


def test_a_time_out_is_not_certified(cli):
    need("scip")
    text = cli("solve", "--global-solver", "scip", "--time-limit", 0.3).stdout
    assert "not certified by scip" in text
    assert "14,262.59" in text


def test_an_exported_case_solves_elsewhere(lot, pounce):
    written = export_model(lot, 3, "case.nl", extend=recipe("cold_room"))
    assert [path.name for path in written] == ["case.nl", "case.col", "case.row"]
    subprocess.run([pounce, "case.nl", "-AMPL"], capture_output=True, check=True)
    lines = Path("case.sol").read_text().splitlines()
    end = next(i for i, line in enumerate(lines) if line.startswith("objno"))
    found = dict(
        zip(Path("case.col").read_text().split(), map(float, lines[end - 2 : end]), strict=True)
    )
    best = solve(lot, extend=recipe("cold_room"))
    assert found == approx({"price": best.price, "cycle_time": best.cycle_time}, rel=1e-5)


@pytest.mark.parametrize(
    ("suffix", "rate"), [("nl", 0), ("nl", 0.05), ("gms", 0.05), ("bar", 0.05)]
)
def test_each_format_holds_the_three_cases(cli, suffix, rate):
    cli("export", "example-1", "--set", f"theta={rate}", "--set", f"r={rate}", "-o", f"m.{suffix}")
    assert all(
        "cycle_time" in Path(f"m-case{case}.{suffix}").read_text("utf-8") for case in (1, 2, 3)
    )


@pytest.mark.parametrize("solver", LOCAL)
def test_nothing_is_printed_when_the_price_is_fixed(example, solver, capfd):
    need(solver)
    assert solve(example.replace(min_price=25, max_price=25), solver=solver).price == 25
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", ["ipopt", "cyipopt", "bonmin"])
def test_option_files_in_the_working_directory_are_ignored(example, solver, capfd):
    need(solver)
    for name in ("ipopt.opt", "bonmin.opt"):
        Path(name).write_text("max_iter 0\nobj_scaling_factor -1\noutput_file steered.txt\n")
    assert solve(example, solver=solver, time_limit=77).profit == approx(14262.590338)
    assert not Path("steered.txt").exists()
    assert capfd.readouterr() == ("", "")


SLSQP_CAN_TAKE_NO_STEP = np.lib.NumpyVersion(scipy.__version__) >= "1.16.0"


@pytest.mark.parametrize(
    ("solver", "options", "reason"),
    [
        ("ipopt", {"linear_solver": "ma27"}, "could not start with linear_solver=ma27: .*hsl"),
        ("cyipopt", {"linear_solver": "ma27"}, "could not start with linear_solver=ma27"),
        ("uno", {"QP_solver": "none"}, "could not start with QP_solver=none"),
        ("ipopt", {"max_iter": 0}, "Maximum_Iterations_Exceeded"),
        *([("slsqp", {"maxiter": 0}, "Iteration limit")] if SLSQP_CAN_TAKE_NO_STEP else []),
    ],
)
def test_a_solver_that_took_no_step_gets_no_credit_for_ours(lot, solver, options, reason):
    need(solver)
    best = solve(lot, solver=solver, solver_options=options)
    assert best.status == "failed"
    assert re.search(reason, best.message)


@pytest.mark.parametrize(
    "flags", ["--solver uno --solver-option logger=INFO", "--solver-option print_level=5"]
)
def test_a_solvers_log_stays_out_of_the_results(flags):
    fixed = "solve example-1 --set min_price=27 --set max_price=27 --json"
    done = subprocess.run([*COMMAND, *fixed.split(), *flags.split()], capture_output=True)
    assert json.loads(done.stdout)["price"] == 27
    assert b"bjective" in done.stderr


def test_compiled_code_is_silenced_and_then_heard_again():
    script = (
        "import ctypes, os; from acc_epq.runners.solvers.quiet import quietly\n"
        "puts = ctypes.CDLL('msvcrt' if os.name == 'nt' else None).puts\n"
        "puts(b'before')\n"
        "with quietly(): puts(b'during')\n"
        "with open('results', 'w'): puts(b'after'); print('python')"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert sorted(printed.split()) == ["after", "before", "python"]
    assert Path("results").read_text() == ""


def test_uno_is_silent_in_a_new_process_with_no_stream_redirected():
    script = (
        "from acc_epq.runners import load_scenario, solve\n"
        "import os; os.dup2 = None\n"
        "s = load_scenario('example-1').replace(min_price=27, max_price=27)\n"
        "print(solve(s, solver='uno', solver_options={'max_iterations': 99}).status)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("optimal\n", "")


def test_threads_may_solve_through_pyomo():
    need("pyomo:pounce")
    script = (
        "from concurrent.futures import ThreadPoolExecutor as Pool\n"
        "from acc_epq.runners import load_scenario, solve\n"
        "s = load_scenario('example-1').replace(mu=0)\n"
        "print(*Pool(8).map(lambda _: solve(s, solver='pyomo:pounce').status, range(8)))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.split() == ["optimal"] * 8


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("bonmin", {"node_limit": 0}),
        ("bonmin", {"solution_limit": 1}),
        ("bonmin", {"max_iter": 1}),
        ("maingo", {"BAB_maxIterations": 1}),
        ("scip", {"limits/nodes": 1}),
    ],
)
def test_a_search_over_integers_that_is_cut_short_fails(lot, solver, options):
    need(solver)
    best = solve(lot, extend=recipe("whole_days"), solver=solver, solver_options=options)
    assert best.status == "failed"
    assert "a limit ended the search over integers" in best.message


def test_a_pyomo_solver_gets_each_scenarios_own_values(lot):
    def through_pyomo(problem):
        m = problem.to_pyomo()
        assert pyo.value(m.objective) == approx(problem.objective(problem.start), rel=1e-9)
        return registry.get_solver("ipopt").run(problem)

    for rate in (0.1, 2):  # both share one compiled model
        assert solve(lot.replace(theta=rate, r=rate), solver=through_pyomo).status == "optimal"
