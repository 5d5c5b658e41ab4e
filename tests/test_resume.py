"""Nothing is lost when a run is cut off."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest

from acc_epq.formulation import InputError
from acc_epq.runners import run_batch
from acc_epq.runners.files import writers
from support import COMMAND, ROOT

RUN = ["batch", "t.csv", "--base", "example-1", "-o", "out.csv"]
# At the ninth row this waits, or dies, for as long as a file says so.
TRAP = """
import os, pathlib, time
def extend(m):
    if m.unit_cost.value == 16:
        if pathlib.Path("die").exists():
            time.sleep(1)
            os._exit(1)
        while pathlib.Path("wait").exists():
            pathlib.Path("waiting").touch()
            time.sleep(0.05)
"""
TRAPPED = [*RUN, "--extend", "trap.py", "--starts", "1"]


@pytest.fixture(autouse=True)
def _files():
    Path("t.csv").write_text("c\n" + "".join(f"{cost}\n" for cost in range(8, 18)))
    Path("trap.py").write_text(TRAP)
    Path("out.csv").write_text("earlier results")


def cut_off(**options):
    """Run until one block is saved."""

    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_batch("t.csv", base="example-1", output="out.csv", progress=interrupt, **options)


def check_resumed(cli):
    assert Path("out.csv").read_text() == "earlier results"
    saved = list(Path("out.csv.partial").glob("*.arrow"))
    assert 0 < len(saved) < 3
    cli(*TRAPPED, "--resume")
    resumed = Path("out.csv").read_text()
    assert not Path("out.csv.partial").exists()
    cli(*TRAPPED)
    assert resumed == Path("out.csv").read_text()


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(("name", "code"), [("SIGKILL", -9), ("SIGINT", 130)])
def test_a_run_cut_off_and_resumed_equals_a_whole_one(cli, name, code):
    Path("wait").touch()
    with subprocess.Popen(
        [*COMMAND, *TRAPPED],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        while not Path("waiting").exists() and run.poll() is None:
            time.sleep(0.05)
        run.send_signal(getattr(signal, name))
        assert "Traceback" not in run.stderr.read()
    assert run.returncode == code
    Path("wait").unlink()
    check_resumed(cli)


def test_a_dead_worker_loses_nothing(cli):
    Path("die").touch()
    assert "--resume" in cli(*TRAPPED, "--jobs", 2, code=1).stderr
    Path("die").unlink()
    check_resumed(cli)


def test_resuming_solves_only_what_is_left():
    cut_off(starts=1)
    seen = []
    run_batch(
        "t.csv",
        base="example-1",
        output="out.csv",
        starts=1,
        resume=True,
        progress=lambda done, _: seen.append(done),
    )
    assert seen == [4, 8, 10]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "add --resume"),
        (["--resume", "--solver", "uno"], "the solver changed"),
        (["--resume", "--set", "h=2"], "the --set values changed"),
        (["--resume", "--base", "example-2"], "the base scenario changed"),
        (["--resume", "--extend", "trap.py"], "the extension changed"),
    ],
)
def test_other_options_are_refused(cli, flags, message):
    cut_off(starts=1)
    assert message in cli(*RUN, "--starts", 1, *flags, code=2).stderr
    assert Path("out.csv.partial/0.arrow").exists()


def test_a_changed_input_is_refused(cli):
    cut_off(starts=1)
    Path("t.csv").write_text(Path("t.csv").read_text().replace("17", "19"))
    assert "the input changed" in cli(*RUN, "--starts", 1, "--resume", code=2).stderr


def test_a_damaged_part_is_solved_again(cli):
    cut_off(starts=1)
    Path("out.csv.partial/0.arrow").write_bytes(b"ARROW1")
    cli(*RUN, "--starts", 1, "--resume")
    assert pd.read_csv("out.csv")["unit_cost"].tolist() == list(range(8, 18))


def test_a_full_disk_leaves_the_old_output_and_the_work(monkeypatch):
    def fail(file, *_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(writers, "write_text", fail)
    with pytest.raises(InputError, match="No space left"):
        run_batch("t.csv", base="example-1", output="out.csv")
    assert Path("out.csv").read_text() == "earlier results"
    assert sorted(path.name for path in Path("out.csv.partial").iterdir()) == [
        "0.arrow",
        "run.json",
    ]


def test_a_checkpoint_of_format_1_resumes(cli):
    shutil.copytree(ROOT / "tests" / "stored" / "checkpoint-1", "out.csv.partial")
    Path("t.csv").write_bytes(b"c\n8\n9\n10\n11\n12\n")
    cli(*RUN, "--starts", 1, "--resume")
    assert pd.read_csv("out.csv")["profit"][2] == pytest.approx(14262.590338)
