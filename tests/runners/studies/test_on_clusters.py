"""Scripts on clusters: no locks, daemonic workers, and standard error in a file."""

import errno
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import loky
import pandas as pd
import pytest

from acc_epq.formulation import InputError
from acc_epq.runners import Solver, run_batch, sweep
from acc_epq.runners.cli import terminal
from acc_epq.runners.solvers.registry import get_solver
from acc_epq.runners.studies.workers import process_count
from support import recipe, rows_of

COSTS = pd.DataFrame({"unit_cost": [8, 9, 10, 11, 12, 13]})


@pytest.fixture(params=[errno.ENOLCK, 524, errno.ENOSYS])
def _no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    if os.name != "nt":  # where every file system has locks
        monkeypatch.setattr("fcntl.flock", refuse)


@pytest.mark.usefixtures("_no_locks")
def test_a_file_system_without_locks_is_written_and_resumed(lot):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    options = {"base": lot, "output": "out.csv", "starts": 1}
    with pytest.raises(KeyboardInterrupt):
        run_batch(COSTS, progress=interrupt, **options)
    run_batch(COSTS, resume=True, **options)
    assert pd.read_csv("out.csv")["status"].tolist() == ["optimal"] * 6
    assert os.listdir() == ["out.csv"]  # noqa: PTH208


@pytest.mark.usefixtures("_no_locks")
def test_without_locks_two_runs_never_mix_their_rows(lot):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    def let_a_rival_start(done, total):
        if not done:
            with pytest.raises((KeyboardInterrupt, InputError)):
                run_batch(COSTS + 10, progress=interrupt, **options)

    options = {"base": lot, "output": "out.csv", "starts": 1}
    if os.name == "nt":  # the rival is refused, as anywhere with locks
        assert len(run_batch(COSTS, progress=let_a_rival_start, **options)) == 6
        return
    with pytest.raises(InputError, match="another run is writing it"):
        run_batch(COSTS, progress=let_a_rival_start, **options)
    rivals = run_batch(COSTS + 10, resume=True, **options)
    assert rivals["profit"].tolist() == run_batch(COSTS + 10, base=lot, starts=1)["profit"].tolist()


IN_A_DAEMON = """
import multiprocessing, warnings
import pandas as pd
from acc_epq.runners import compare, run_batch

def work():
    with warnings.catch_warnings(record=True) as caught:
        rows = run_batch(pd.DataFrame({"c": range(8, 14)}), base="example-1", starts=1, jobs=2)
    study = compare("example-1", ["ipopt"], repeats=1)
    return {*rows["status"], *study.runs["status"]}, str(caught[0].message), study.warnings

if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        print(pool.apply(work))
"""


def test_a_daemonic_worker_does_the_work_itself_and_says_so():
    Path("script.py").write_text(IN_A_DAEMON)
    printed = subprocess.check_output([sys.executable, "script.py"], text=True)
    assert printed.startswith("({'optimal'}, 'jobs = 2 has no effect")
    assert "nothing could stop a solver that hung" in printed


def test_minus_one_job_is_every_core(cli):
    assert process_count(-1) == loky.cpu_count()
    assert len(rows_of(cli("sweep", "example-1", "--vary", "c=8,9", "--jobs", -1).stdout)) == 2
    assert "or -1 for every" in cli("sweep", "example-1", "--vary", "c=8", "-j", -2, code=2).stderr


def test_a_long_solve_shows_that_it_is_working(monkeypatch, cli):
    has_spoken, lines = threading.Event(), []
    monkeypatch.setattr(terminal, "tell", lambda line: (lines.append(line), has_spoken.set()))
    monkeypatch.setattr(terminal, "_SECONDS_OF_SILENCE", 0)
    waiting = Solver(
        "waiting", lambda problem: has_spoken.wait(60) and get_solver("ipopt").run(problem)
    )
    monkeypatch.setattr("acc_epq.runners.run.get_solver", lambda name: waiting)
    assert json.loads(cli("solve", "--json").stdout)["status"] == "optimal"
    assert lines[0].startswith("Still solving after 0:00:0")


def test_a_long_run_writes_a_line_now_and_then(monkeypatch, capsys):
    clock = iter(range(7200))
    monkeypatch.setattr(terminal, "time", type("Clock", (), {"monotonic": clock.__next__}))
    with terminal.progress_bar("Solving") as progress:
        for done in range(1, 3601):
            progress(done, 3600)
    lines = capsys.readouterr().err.splitlines()
    assert lines[:2] == [
        "Solving: 10 of 3,600 after 0:00:10.",
        "Solving: 20 of 3,600 after 0:00:20.",
    ]
    assert len(lines) < 30


@pytest.mark.parametrize(
    "changes", [{"extend": recipe("cold_room")}, {"decide": {"production_rate": (900, 3000)}}]
)
@pytest.mark.parametrize("costs", [[10], [-1]])
def test_an_extended_table_has_its_warnings_column_even_if_empty(lot, changes, costs):
    results = run_batch(pd.DataFrame({"unit_cost": costs}), base=lot, **changes)
    assert results[["warnings", "branches"]].isna().all(axis=None)


def test_a_plain_table_has_none(lot):
    assert "warnings" not in sweep(lot, {"c": [10]})
