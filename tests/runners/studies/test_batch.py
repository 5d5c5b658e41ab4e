"""`run_batch`: independence of rows, executors, and the batch solver."""

import importlib
import multiprocessing
import pickle
import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

from acc_epq.formulation import InputError, build_model
from acc_epq.formulation.inputs.errors import ExtensionError
from acc_epq.runners import generate_scenarios, run_batch, solve
from acc_epq.runners.fast import rows as many
from acc_epq.runners.files.extensions import FileExtension
from acc_epq.runners.studies import batch, workers
from support import COMMAND, recipe


@pytest.fixture(scope="module")
def mixed():
    return pd.DataFrame(scenario.model_dump() for scenario in generate_scenarios(3, seed=7))


def test_a_frame_keeps_its_index_and_other_columns(example):
    frame = pd.DataFrame(
        {
            "c": [10, "oops", np.nan],
            "when": pd.date_range("2027-01-01", periods=3),
            "tags": [[1], {}, None],
        },
        index=["x", "y", "y"],
    )
    results = run_batch(frame, base=example, heuristic=True)
    assert_frame_equal(results[["when", "tags"]], frame[["when", "tags"]])
    assert results["status"].tolist() == ["optimal", "invalid", "optimal"]
    assert results["message"].iloc[1].startswith("row y, column 'c'")
    assert results["heuristic.gap"].iloc[0] == approx(solve(example, heuristic=True).heuristic.gap)


def test_an_empty_frame_gives_an_empty_result(mixed):
    results = run_batch(mixed.head(0), solver="newton")
    assert (len(results), "profit" in results) == (0, True)


def test_two_fractions_give_the_third(example):
    results = run_batch(pd.DataFrame({"alpha": [0.1], "beta": [0.1]}), base=example)
    assert results["credit_fraction"].tolist() == [0.8]


@pytest.mark.parametrize("solver", ["ipopt", "newton"])
def test_a_row_does_not_depend_on_order_or_blocks(mixed, solver, monkeypatch):
    whole = run_batch(mixed, solver=solver)
    monkeypatch.setattr(batch, "block_size", lambda settings: 7)
    assert_frame_equal(run_batch(mixed[::-1], solver=solver)[::-1], whole, check_exact=True)


def test_newton_agrees_with_ipopt(mixed):
    newton, ipopt = (run_batch(mixed, solver=solver) for solver in ("newton", "ipopt"))
    assert (newton["solver"] == "newton").mean() > 0.9
    same = ipopt.columns.drop(["solver", "iterations"])
    assert_frame_equal(newton[same], ipopt[same], rtol=1e-6)


def test_what_newton_gets_wrong_goes_to_ipopt(example, monkeypatch):
    newton = many.projected_newton

    def sloppy(*arguments):
        end = newton(*arguments)
        return end._replace(points=end.points * [1.001, 1])

    monkeypatch.setattr(many, "projected_newton", sloppy)
    row = run_batch(pd.DataFrame({"c": [10]}), base=example, solver="newton").iloc[0]
    assert (row["solver"], row["profit"]) == ("ipopt", approx(14262.590338))


def test_what_newton_cannot_represent_goes_to_ipopt(lot):
    frame = pd.DataFrame({"max_price": [50, 5]})
    assert run_batch(frame, base=lot, solver="newton")["solver"].tolist() == ["newton", "ipopt"]
    row = run_batch(frame[:1], base=lot, solver="newton", extend=recipe("cold_room")).iloc[0]
    assert (row["solver"], row["peak_stock"]) == ("ipopt", approx(25))


@pytest.fixture(params=["jobs", "threads", "processes"])
def elsewhere(request):
    if request.param == "jobs":
        yield {"jobs": 2}
        return
    spawn = multiprocessing.get_context("spawn")
    with (
        ThreadPoolExecutor(2)
        if request.param == "threads"
        else ProcessPoolExecutor(1, spawn) as pool
    ):
        yield {"executor": pool}


@pytest.mark.slow
def test_an_extension_may_read_each_rows_values(lot, elsewhere):
    def cap(m):
        m.cap = pyo.Constraint(expr=m.lot_size <= 5 * pyo.value(m.unit_cost))

    frame = pd.DataFrame({"unit_cost": range(6, 12)})
    results = run_batch(frame, base=lot, extend=cap, starts=2, **elsewhere)
    assert results["lot_size"].tolist() == approx([30, 35, 40, 45, 50, 55])
    assert_frame_equal(results, run_batch(frame, base=lot, extend=cap, starts=2), check_exact=True)


def test_an_extension_that_fails_on_one_row_fails_that_row(lot):
    def fragile(m):
        return 1 / (pyo.value(m.unit_cost) - 8)

    results = run_batch(pd.DataFrame({"c": [8, 9]}), base=lot, extend=fragile, starts=1)
    assert results["status"].tolist() == ["failed", "optimal"]
    assert "ZeroDivisionError" in results["message"][0]
    with pytest.raises(InputError, match="integer variable"):
        run_batch(pd.DataFrame({"c": [8, 9]}), base=lot, extend=recipe("whole_days"))


@pytest.mark.slow
def test_a_bad_scheduler_address_gets_one_line():
    pytest.importorskip("distributed")
    arguments = ["sweep", "example-1", "--vary", "c=8", "--scheduler", "nonsense://"]
    result = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "no Dask scheduler answers" in result.stderr


def extension_with_neighbours(cap):
    Path("site/limits").mkdir(parents=True, exist_ok=True)
    Path("site/limits/__init__.py").write_text("from .room import CAP")
    Path("site/limits/room.py").write_text("import sizes\nCAP = sizes.ROOM")
    Path("site/sizes.py").write_text(f"ROOM = {cap}")
    Path("site/cap.py").write_text(
        "import pyomo.environ as pyo\n"
        "import limits\n"
        "def extend(m):\n"
        "    m.cap = pyo.Constraint(expr=m.lot_size <= limits.CAP)\n"
        "    return limits.room.CAP\n"
    )
    return Path("site/cap.py")


def test_an_extension_takes_its_neighbours_with_it(lot):
    sent = [
        pickle.dumps(FileExtension.load(extension_with_neighbours(cap), pytest.fail))
        for cap in (20, 30)
    ]
    shutil.rmtree("site")
    assert [pickle.loads(extension)(build_model(lot, 1)) for extension in sent] == [20, 30]


def test_an_extensions_error_keeps_its_cause():
    with pytest.raises(ExtensionError, match="line 2: ZeroDivisionError") as caught:
        FileExtension("x.py", "def extend(m):\n    1 / 0")(None)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.slow
def test_a_dask_cluster_is_waited_for_and_runs_no_stale_module(cli, lot, monkeypatch):
    distributed = pytest.importorskip("distributed")
    Path("t.csv").write_text("c\n" + "".join(f"{8 + i / 50}\n" for i in range(4)))
    monkeypatch.setattr(batch, "block_size", lambda settings: 2)
    command = ["batch", "t.csv", "--base", "example-1"]
    has_workers = workers._has_workers
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        monkeypatch.setattr(
            workers, "_has_workers", lambda c: (has_workers(c), cluster.scale(1))[0]
        )
        there = cli(*command, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 2
        assert "no workers; waiting" in there.stderr
        with cluster.get_client() as client:
            options = {"base": lot, "starts": 1, "executor": client.get_executor(pure=False)}
            from_file = FileExtension.load(extension_with_neighbours(20), pytest.fail)
            monkeypatch.syspath_prepend(extension_with_neighbours(30).parent)
            for cap, extend in [(20, from_file), (30, importlib.import_module("cap").extend)]:
                results = run_batch(pd.DataFrame({"c": [9]}), extend=extend, **options)
                assert results["lot_size"].tolist() == approx([cap])
    assert there.stdout == cli(*command).stdout
