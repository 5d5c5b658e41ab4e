"""Workers that have finished end by themselves, and busy ones are killed after an error."""

import atexit
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from filelock import FileLock

from acc_epq.runners import Attempt, Solver, compare
from acc_epq.runners.studies.workers import processes


def test_finished_workers_end_by_themselves():
    mark = Path("ended").absolute()

    def leave_a_mark_at_exit():
        atexit.register(mark.touch)

    with processes(2, 2, pytest.fail) as pool:
        pool.submit(leave_a_mark_at_exit).result()
    assert mark.exists()


def test_a_compared_solvers_process_ends_by_itself():
    mark = Path("ended").absolute()

    def leave_a_mark_at_exit(problem):
        atexit.register(mark.write_text, str(os.getpid()))
        return Attempt(problem.start, "untouched")

    compare("example-1", [Solver("marking", leave_a_mark_at_exit)], repeats=1)
    assert int(mark.read_text()) != os.getpid()


ABANDONING = """
import os, time
from filelock import FileLock
from acc_epq.runners.studies.workers import start_processes

def hold_a_lock():
    with FileLock("lock"), open("locked", "w"):
        time.sleep(60)
        open("finished", "w").close()

pool = start_processes(1)
task = pool.submit(hold_a_lock)
while not (os.path.exists("locked") or task.done()):
    time.sleep(0.05)
os._exit(0)
"""


def test_a_worker_does_not_outlive_a_parent_that_dies():
    subprocess.run([sys.executable, "-c", ABANDONING], check=True, stderr=subprocess.DEVNULL)
    with FileLock("lock", timeout=50):
        assert Path("locked").exists() and not Path("finished").exists()


@pytest.mark.filterwarnings("ignore:Failed to kill subprocesses")  # Wine's taskkill
def test_an_interrupted_run_does_not_wait_for_its_workers():
    started, finished = Path("started").absolute(), Path("finished").absolute()

    def long_task():
        started.touch()
        time.sleep(60)
        finished.touch()

    with pytest.raises(KeyboardInterrupt), processes(2, 2, pytest.fail) as pool:
        task = pool.submit(long_task)
        while not (started.exists() or task.done()):
            time.sleep(0.05)
        raise KeyboardInterrupt
    assert started.exists() and not finished.exists()
