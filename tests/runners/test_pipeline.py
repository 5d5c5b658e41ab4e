"""Every command reads, solves and reports alike, whatever was solved before."""

import json
import os
import subprocess
import sys
import threading
import time
import tomllib
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from pytest import approx

import acc_epq
from acc_epq.formulation import InputError
from acc_epq.runners import generate_scenarios, run_batch, solve, solve_portfolio
from acc_epq.runners.files.extensions import FileExtension
from acc_epq.runners.output.checkpoint import claimed
from acc_epq.runners.studies import batch
from support import COMMAND, ROOT, need, recipe

ROOM = """
import pyomo.environ as pyo

def extend(m):
    for b in m.product.values() if hasattr(m, "product") else [m]:
        b.room = pyo.Param(initialize=500, mutable=True)
        b.fits = pyo.Constraint(expr=b.peak_stock <= b.room)
"""
LOT = "--set procurement=lot"
BASE = f"--base example-1 {LOT}"
SOLVERS = ["ipopt", "uno", "bonmin", "slsqp", "newton", "cyipopt", "pyomo:pounce"]


def in_json(path):
    def profit(printed):
        found = json.loads(printed)
        for key in path:
            found = found[key]
        return found

    return profit


def in_report(_printed):
    return float(Path("r.html").read_text("utf-8").split("earns <strong>")[1][:8].replace(",", ""))


# For each command: its words, the words that give the Param, and where its profit is.
COMMANDS = {
    "solve": (f"solve example-1 {LOT} --json", "--set room=25", in_json(["profit"])),
    "report": (f"report example-1 {LOT} -o r.html", "--set room=25", in_report),
    "batch": (f"batch t.csv {BASE} --json", "", in_json([0, "profit"])),
    "sweep": (
        f"sweep example-1 {LOT} --vary c=10 --json",
        "--vary room=25",
        in_json([0, "profit"]),
    ),
    "compare": (f"compare t.csv {BASE} --repeats 1 --json", "", in_json(["runs", 0, "profit"])),
    "portfolio": (f"portfolio t.csv {BASE} --share lot_size=1e4 --json", "", in_json(["profit"])),
    "robust": (f"robust t.csv {BASE} --json", "", in_json(["profit"])),
}


def pairs():
    for command in COMMANDS:
        for solver in SOLVERS[:1] if command == "robust" else SOLVERS:
            is_slow = command in ("compare", "report") and solver != "ipopt"
            if (command, solver) != ("portfolio", "newton"):
                yield pytest.param(command, solver, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("is_extended", [False, True], ids=["plain", "extended"])
@pytest.mark.parametrize(("command", "solver"), list(pairs()))
def test_every_command_gets_the_answer_of_solve(cli, lot, command, solver, is_extended):
    need(solver)
    words, giving, profit_in = COMMANDS[command]
    Path("room.py").write_text(ROOM)
    Path("t.csv").write_text("name,unit_cost,room\nmilk,10,25\n")
    words += (
        f" --solver {solver}" * (command != "robust") + f" --extend room.py {giving}" * is_extended
    )
    expected = solve(lot, extend=recipe("cold_room") if is_extended else None).profit
    printed = cli(*words.split()).stdout
    if (command, solver, is_extended) == ("compare", "newton", True):
        # A comparison must not credit one solver with another's answer.
        assert profit_in(printed) is None and "solves only the paper's model" in printed
    else:
        assert profit_in(printed) == approx(expected, rel=1e-6)


@pytest.mark.parametrize("solver", ["slsqp", "cyipopt", "uno", "pyomo:pounce"])
@pytest.mark.parametrize("cap", [1000, 60])
@pytest.mark.slow
def test_a_solver_sees_only_the_rows_in_use(lot, solver, cap):
    need(solver)
    products, share = {"a": lot, "b": lot.replace(c=12)}, {"peak_stock": cap}
    expected = solve_portfolio(products, share=share).profit
    assert solve_portfolio(products, share=share, solver=solver).profit == approx(expected)


def many_peaks(m):
    m.z = pyo.Var(initialize=1.0)
    m.profit += 300 * pyo.cos(3 * m.z) - 0.05 * m.price * (m.z - 9) ** 2


def fixed_flag(m):
    m.price.fixed = True


def own_start(m):
    m.cycle_time.set_value(0.15)
    m.z = pyo.Var(initialize=m.unit_cost, bounds=(0, None))
    m.profit += pyo.sin(m.z)


OPTIONS = [
    {},
    {"starts": 4},
    {"decide": {"holding_cost": (1, 2)}},
    *({"extend": extend} for extend in (many_peaks, fixed_flag, own_start, recipe("carbon_tax"))),
]


def rows(seed):
    scenarios = generate_scenarios(2, ["typical", "scale"], seed)
    return pd.DataFrame([s.replace(procurement="lot").model_dump() for s in scenarios])


def assert_same(one, other):
    one, other = (frame.dropna(axis=1, how="all").astype(object) for frame in (one, other))
    assert_frame_equal(one, other, check_exact=True)


@pytest.mark.parametrize("options", OPTIONS, ids=range(len(OPTIONS)))
@settings(max_examples=2)
@given(seed=st.integers(0, 1000), order=st.permutations(range(4)))
@pytest.mark.slow
def test_a_row_gets_the_same_result_alone_and_after_others(options, seed, order):
    table = rows(seed).iloc[list(order[:3])]
    assert_same(run_batch(table, **options).tail(1), run_batch(table.tail(1), **options))


@pytest.mark.parametrize(
    "options", [OPTIONS[3], *(pytest.param(o, marks=pytest.mark.slow) for o in OPTIONS)]
)
@pytest.mark.slow
def test_a_row_gets_the_same_result_on_two_jobs(monkeypatch, options):
    monkeypatch.setattr(batch, "block_size", lambda run: 1)
    assert_same(run_batch(rows(1), jobs=2, **options), run_batch(rows(1), **options))


def test_seeded_starts_do_not_depend_on_the_process(lot):
    solve(lot.replace(c=1000, **{"lambda": 5e-4}, mu=0.5, max_lot_size=99, min_cycle_time=1e-3))
    scenario = lot.replace(max_lot_size=99, min_cycle_time=1e-3)
    Path("s.json").write_text(scenario.model_dump_json(exclude_none=True))
    fresh = json.loads(
        subprocess.check_output([*COMMAND, "solve", "s.json", "--starts=4", "--json"])
    )
    assert solve(scenario, starts=4).to_dict()["cases"] == fresh["cases"]


def test_a_price_fixed_at_its_start_is_named(lot):
    assert "only where the search starts" in solve(lot, extend=fixed_flag).warnings[0]


def test_each_worker_builds_the_models_once(monkeypatch, lot):
    def extend(m):
        with Path("calls").open("a") as file:
            file.write(".")

    monkeypatch.setattr(batch, "block_size", lambda run: 2)
    for jobs, most in ((1, 3), (2, 9)):
        Path("calls").write_text("")
        run_batch(pd.DataFrame({"unit_cost": range(5, 21)}), base=lot, extend=extend, jobs=jobs)
        assert 3 <= len(Path("calls").read_text()) <= most


def charge(b, *_):
    b.rate = pyo.Param(initialize=1, mutable=True)
    b.cost = pyo.Expression(expr=100 * pyo.value(b.rate))


def after_adding(m):
    m.tax = pyo.Block()
    charge(m.tax)
    m.profit -= m.tax.cost


def by_rule(m):
    m.tax = pyo.Block(rule=charge)
    m.profit -= m.tax.cost


def indexed(m):
    m.tax = pyo.Block([1], rule=charge)
    m.profit -= m.tax[1].cost


@pytest.mark.parametrize(
    ("extend", "name"),
    [(after_adding, "tax.rate"), (by_rule, "tax.rate"), (indexed, "tax[1].rate")],
)
def test_a_param_in_a_block_can_be_set(lot, extend, name):
    free = solve(lot).profit
    best = solve(lot, extend=extend, parameters={name: 3})
    assert (best.profit, best.parameters) == (approx(free - 300), {name: 3})
    table = run_batch(pd.DataFrame({name: [2, None]}), base=lot, extend=extend)
    assert table["profit"].tolist() == approx([free - 200, free - 100])


def test_without_a_base_an_extension_sees_only_the_rows(lot):
    seen = set()

    def extend(m):
        seen.add(m.unit_cost.value)
        m.fee = pyo.Param(initialize=0, mutable=True)
        m.profit -= m.fee

    table = pd.DataFrame([lot.replace(c=12).model_dump() | {"Licence": 40}])
    row = run_batch(table, extend=extend, columns={"Licence": "fee"}).iloc[0]
    assert (seen, row["profit"]) == ({12}, approx(solve(lot.replace(c=12)).profit - 40))


@pytest.mark.parametrize(
    "line",
    [
        "m.cap = pyo.Constraint(expr=m.peak_stock <= read())",
        "m.cap = pyo.Param(initialize=read(), mutable=True); m.profit -= m.cap",
        "m.price.fix(read())",
        "m.profit -= pyo.Expr_if(pyo.inequality(1, m.lot_size, read()), abs(m.price), 0)",
        "m.holding_cost = read()",
        "m.profit -= read() if m.unit_cost.value == 10 else 0",
    ],
)
@pytest.mark.slow
def test_a_changed_data_file_refuses_to_resume(line):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    source = "import pyomo.environ as pyo, pathlib\n"
    source += f"read = lambda: float(pathlib.Path('data').read_text())\ndef extend(m):\n    {line}"
    Path("e.py").write_text(source)
    options = {"base": "example-2", "output": "out.csv", "starts": 1, "resume": True}
    options["extend"] = FileExtension.load(Path("e.py"), pytest.fail)
    table = pd.DataFrame({"unit_cost": range(8, 13)})
    Path("data").write_text("25")
    with pytest.raises(KeyboardInterrupt):
        run_batch(table, progress=interrupt, **options)
    Path("data").write_text("26")
    with pytest.raises(InputError, match="the model that the extension builds changed"):
        run_batch(table, **options)
    Path("data").write_text("25")
    assert len(run_batch(table, **options)) == 5


@pytest.mark.skipif(os.name == "nt", reason="an open file cannot be removed there")
def test_no_run_takes_a_lock_file_that_is_being_removed(monkeypatch):
    events, remove = [], Path.unlink

    def rival():
        with claimed(Path("out.csv")):
            events.append("taken")

    def slowly(path):
        if not events and thread.ident is None:
            thread.start()
            time.sleep(0.3)
            events.append("removed")
        remove(path)

    thread = threading.Thread(target=rival)
    with claimed(Path("out.csv")):
        monkeypatch.setattr(Path, "unlink", slowly)
    thread.join()
    assert (events, list(Path().iterdir())) == (["removed", "taken"], [])


HOST = """
import csv, os, signal, sys, threading, time
limit = csv.field_size_limit()
from acc_epq.runners import load_scenario, run_batch, solve
open("t.csv", "w").write('unit_cost,note\\n10,"' + "x" * 200_000 + '"\\n')
assert len(run_batch("t.csv", base="example-1")["note"][0]) == 200_000
assert csv.field_size_limit() == limit

def solve_often():
    for solver in ["uno", "bonmin"] * 3:
        solve(load_scenario("example-1"), solver=solver)

(thread := threading.Thread(target=solve_often)).start()
said = 0
while thread.is_alive():
    said += os.write(2, b".")
    time.sleep(0.001)
try:
    signal.raise_signal(signal.SIGINT)
    time.sleep(1)
except KeyboardInterrupt:
    print(said)
"""


def test_a_library_call_leaves_its_host_as_it_was():
    need("bonmin")
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + HOST
    host = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert host.stderr == "." * int(host.stdout)


def test_warnings_go_to_standard_error_with_json_too(cli):
    Path("e.py").write_text("def extend(m):\n    m.price.fixed = True")
    printed = cli("solve", "--extend", "e.py", "--json")
    assert printed.stderr == f"warning: {json.loads(printed.stdout)['warnings'][0]}\n"


def test_the_package_has_the_names_of_a_first_script(cli):
    best = acc_epq.solve(scenario := acc_epq.load_scenario("example-1"))
    assert (type(scenario), best.profit) == (acc_epq.Scenario, approx(14262.590338))


def test_the_version_is_the_same_wherever_it_is_given(cli):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert (cli("--version").stdout, acc_epq.__version__) == (f"acc-epq {version}\n", version)
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
