"""Nothing is lost when a run is cut off."""

import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from acc_epq.formulation import InputError
from acc_epq.runners import run_batch
from acc_epq.runners.files.extensions import FileExtension
from acc_epq.runners.output import writers
from acc_epq.runners.studies import batch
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
@pytest.mark.slow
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


@pytest.mark.slow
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


def test_a_part_of_format_1_that_was_misread_is_solved_again(cli):
    shutil.copytree(ROOT / "tests" / "stored" / "checkpoint-1", "out.csv.partial")
    Path("t.csv").write_bytes(b"c\n8\n9\n10\n11\n12\n")
    path = Path("out.csv.partial/0.arrow")
    part = pa.ipc.open_file(path.read_bytes()).read_all()
    part = part.set_column(0, "unit_cost", pa.array([10.0] * 4))
    with path.open("wb") as file, pa.ipc.new_file(file, part.schema) as writer:
        writer.write_table(part)
    cli(*RUN, "--starts", 1, "--resume")
    assert pd.read_csv("out.csv")["unit_cost"].tolist() == [8, 9, 10, 11, 12]


def test_a_second_run_on_one_output_is_refused(cli):
    refusals = []

    def intrude(done, total):
        refusals.append(cli(*RUN, "--resume", code=2).stderr)

    run_batch("t.csv", base="example-1", output="out.csv", progress=intrude)
    assert len(refusals) == 2
    assert all("another run is writing it" in refusal for refusal in refusals)
    assert sorted(path.name for path in Path().iterdir()) == ["out.csv", "t.csv", "trap.py"]


SCRIPT = """
import dataclasses, pyomo.environ as pyo
@dataclasses.dataclass
class Room:
    size: float
    label = property(None, lambda room, text: None)
ROOM, KINDS = Room(40), {"cold", "dry", "frozen"}
def margin():
    return 1
def extend(m):
    m.cap = pyo.Constraint(expr=m.peak_stock <= ROOM.size - margin() - len(KINDS))
"""


def extension_in(script):
    names = {"__name__": "__main__"}
    exec(script, names)
    return names["extend"]


def test_an_unchanged_script_resumes_and_a_changed_one_does_not():
    def resume(script):
        options = {"extend": extension_in(script), "starts": 1, "resume": True}
        return run_batch("t.csv", base="example-1", output="out.csv", **options)

    cut_off(starts=1, extend=extension_in(SCRIPT))
    for old, new in [("Room(40)", "Room(41)"), ("return 1", "return 2"), ("<=", ">=")]:
        with pytest.raises(InputError, match="the extension changed"):
            resume(SCRIPT.replace(old, new))
    assert len(resume("# A new comment.\n" + SCRIPT)) == 10


def test_a_changed_neighbour_is_refused():
    Path("rates.py").write_text("TAX = 1")
    saved = Path("taxed.py")
    saved.write_text("def extend(m):\n    import rates")
    cut_off(starts=1, extend=FileExtension.load(saved, pytest.fail))
    Path("rates.py").write_text("TAX = 2")
    options = {"extend": FileExtension.load(saved, pytest.fail), "starts": 1, "resume": True}
    with pytest.raises(InputError, match="the modules beside the extension changed"):
        run_batch("t.csv", base="example-1", output="out.csv", **options)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's list of open files")
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_no_file_is_renamed_or_removed_while_open(monkeypatch, suffix):
    were_open = []

    def watched(action):
        def act(path, *rest, **options):
            held = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
            folder = options.get("dir_fd")
            start = Path(f"/proc/self/fd/{folder}") if folder else Path()
            were_open.append(os.path.realpath(start / path) in held and path)
            return action(path, *rest, **options)

        return act

    for name in ("replace", "unlink", "remove"):
        monkeypatch.setattr(os, name, watched(getattr(os, name)))
    run_batch("t.csv", base="example-1", output=f"out.{suffix}")
    assert set(were_open) == {False}


def test_a_workbook_past_4_gb_keeps_the_work(cli, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 2000)
    line = cli(*RUN[:-1], "out.xlsx", code=2).stderr.splitlines()[-1]
    assert "4 GB" in line
    assert "10 finished rows are kept" in line
    Path("out.xlsx.partial").rename("out.csv.partial")
    monkeypatch.setattr(batch, "solve_block", pytest.fail)
    cli(*RUN, "--resume")
    assert len(pd.read_csv("out.csv")) == 10


def test_closed_streams_lose_nothing():
    reader, closed = os.pipe()
    os.close(reader)
    lost = subprocess.run(
        [*COMMAND, *RUN, "--json"], stdout=closed, stderr=subprocess.PIPE, text=True
    )
    assert "pipe" not in lost.stderr
    assert (lost.returncode, len(pd.read_csv("out.csv"))) == (0, 10)
    unheard = subprocess.run([*COMMAND, *RUN[:-2]], stdout=subprocess.PIPE, stderr=closed)
    os.close(closed)
    assert (unheard.returncode, unheard.stdout) == (0, Path("out.csv").read_bytes())
