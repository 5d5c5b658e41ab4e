"""Solver comparisons."""

import json
import os
import re
import time
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from acc_epq.formulation import InputError, build_model
from acc_epq.runners import Attempt, compare, solve
from acc_epq.runners.figures import plot_profiles
from acc_epq.runners.solvers.callbacks import run_slsqp
from acc_epq.runners.studies.compare import process
from support import need, recipe


@pytest.mark.slow
def test_the_referee_scores_every_point(example):
    def liar(problem):
        return Attempt(problem.start * [1.2, 1], "Optimal")

    def cheat(problem):
        return Attempt(problem.start * [0.1, 1], "Optimal")

    edge = example.replace(name="edge", alpha=0, beta=0, tau=1, Ic=0.15, mu=0.041)
    scenarios = [example, edge, example.replace(name="loss", O=1e6)]
    study = compare(scenarios, ["ipopt", "heuristic", liar, cheat], repeats=1)
    status = study.runs.pivot(index="solver", columns="scenario", values="status")
    assert status["example-1"].to_dict() == {
        "ipopt": "optimal",
        "heuristic": "optimal",
        "liar": "suboptimal",
        "cheat": "failed",
    }
    assert status["edge"]["heuristic"] == "failed"
    assert set(status["loss"]) == {"unprofitable"}
    lie = study.runs.iloc[2]
    assert lie["gap"] == approx(1 - lie["profit"] / solve(example).profit)
    assert study.summary.set_index("solver")["optimal"].tolist() == [2, 1, 0, 0]
    assert [line.get_ydata()[-1] for line in plot_profiles(study).axes[0].lines] == [100, 50, 0, 0]


@pytest.mark.slow
def test_a_crash_or_a_hang_is_recorded_and_the_study_goes_on(example):
    def unstable(problem):
        cost = problem.piece.values[problem.piece.program.inputs.index("unit_cost")]
        if cost == 8:
            os._exit(1)
        time.sleep(600 * (cost == 9))
        raise RuntimeError("gave up")

    runs = compare(
        [example.replace(c=c) for c in (8, 9, 10)], [unstable], time_limit=0.3, repeats=1
    ).runs
    assert set(runs["status"]) == {"failed"}
    assert runs["message"][:2].tolist() == ["the process crashed", "stopped after 3.9 s"]
    assert "RuntimeError: gave up" in runs["message"][2]


@pytest.mark.slow
def test_retries_are_off_unless_asked_for(example):
    options = {"solver_options": {"ipopt": {"max_iter": 1}}, "repeats": 1}
    raw, helped = (
        compare([example], ["ipopt"], safety_net=net, **options).runs for net in (False, True)
    )
    assert raw["iterations"][0] == 3 < helped["iterations"][0]


def test_the_command_saves_the_study(cli):
    text = cli(
        "compare",
        "--solver",
        "slsqp",
        "--family",
        "fresh",
        "--solver-option",
        "maxiter=50",
        "-o",
        "study",
    ).stdout
    assert "slsqp" in text
    assert pd.read_csv("study/runs.csv")["status"].tolist() == ["optimal"] * 2
    assert json.loads(Path("study/environment.json").read_text())["solvers"]["slsqp"][
        "options"
    ] == {"maxiter": 50}
    assert Path("study/profiles.png").read_bytes().startswith(b"\x89PNG")


def untimed(runs):
    return runs.drop(columns=["setup_time", "solve_time", "solve_time_min", "solve_time_max"])


@pytest.mark.slow
def test_every_solver_gets_the_same_seeded_starts(example):
    solvers = {"plain": "ipopt", "hasty": "ipopt", "slsqp": "slsqp"}
    options = {"solver_options": {"hasty": {"max_iter": 1}}, "by_case": True, "repeats": 2}
    study = compare([example, example], solvers, starts=2, seed=7, **options)
    runs = study.runs
    assert len(runs) == 2 * 2 * 3 * 3
    starts = runs[["start.price", "start.cycle_time"]].to_numpy().reshape(12, 3, 2)
    assert (starts == starts[:, :1]).all()
    assert len({tuple(start) for start in starts[:, 0]}) == 12
    assert runs["case"][::3].tolist() == [1, 2, 3] * 4
    assert runs["start"][::9].tolist() == [1, 2, 1, 2]

    hasty = runs[runs["solver"] == "hasty"]
    assert set(hasty["solver_status"]) == {"Maximum_Iterations_Exceeded"}
    assert "optimal" not in set(hasty["status"])
    assert (hasty["kkt_residual"] > 1e-4).all()
    solved = runs[runs["status"] == "optimal"]
    assert len(solved) > 12
    assert (solved["kkt_residual"] < 1e-3).all() and solved["kkt_residual"].median() < 1e-6
    best_of_case = {case.case: case.profit for case in solve(example).cases}
    assert solved["profit"].tolist() == approx(solved["case"].map(best_of_case).tolist())
    assert (runs["solve_time_min"] <= runs["solve_time"]).all()
    assert (runs["solve_time"] < runs["solve_time_max"]).all()
    assert plot_profiles(study).get_suptitle() == "Performance profiles over 12 runs"
    assert "<table" in study._repr_html_()


@pytest.fixture
def _in_this_process(monkeypatch):
    """As in a daemonic worker, which spares these tests the start of a process for each solver."""
    monkeypatch.setattr(process, "may_start_processes", lambda: False)


@pytest.mark.usefixtures("_in_this_process")
def test_the_initial_start_and_no_scaling_give_the_models_own_problem(example):
    seen = []

    def look(problem):
        seen.append((problem.start.tolist(), problem.objective(problem.start)))
        problem.gradient(problem.start)
        return Attempt(problem.start)

    runs = compare(example, [look], starts="initial", scaling=False, repeats=1).runs
    for case, (start, objective) in enumerate(seen[:3], start=1):
        m = build_model(example, case)
        assert start == approx([m.price(), m.cycle_time()])
        assert objective == approx(-m.profit())
    assert runs.filter(like="evaluations").iloc[0].tolist() == [3, 3, 0, 0, 0]
    seen.clear()
    compare(example, [look], starts="initial", repeats=1)
    assert seen[0][0] == [1, 1]


@pytest.mark.usefixtures("_in_this_process")
def test_evaluations_are_those_that_ipopt_logs(example, capsys):
    options = {"solver_options": {"ipopt": {"print_level": 5}}, "by_case": True, "repeats": 1}
    runs = compare(example, ["ipopt", "pyomo:acc_epq.ipopt", "newton"], **options).runs
    log = capsys.readouterr().out
    for words, column in {"objective function": "objective", "Hessian": "hessian"}.items():
        logged = re.findall(rf"{words} evaluations *= (\d+)", log)[1::2]  # after each warm-up
        assert runs[f"evaluations.{column}"][::3].tolist() == list(map(int, logged))
    assert (runs["evaluations.hessian"] >= runs["iterations"]).all()


@pytest.mark.usefixtures("_in_this_process")
def test_the_safety_net_rescues_a_bad_start(example):
    def near_sighted(problem):
        is_near = 15 < problem.start[0] * problem.x_scale[0] < 25
        return run_slsqp(problem) if is_near else Attempt(None, "lost")

    options = {"starts": 3, "repeats": 1}
    assert "optimal" not in set(compare(example, [near_sighted], **options).runs["status"][:1])
    helped = compare(example, [near_sighted], safety_net=True, **options).runs
    assert set(helped["status"]) == {"optimal"}


@pytest.mark.usefixtures("_in_this_process")
def test_a_solver_that_does_not_apply_is_left_out(lot):
    scenarios = [lot, lot.replace(backorder_cost=9)]
    study = compare(scenarios, ["ipopt", "newton", "heuristic"], repeats=1)
    assert study.runs["status"].tolist() == ["optimal"] * 4 + ["not applicable"] * 2
    assert study.summary[["optimal", "failed", "not_applicable"]].to_numpy().tolist() == [
        [2, 0, 0],
        [1, 0, 1],
        [1, 0, 1],
    ]
    lines = plot_profiles(study).axes[0].lines
    assert [line.get_ydata()[-1] for line in lines] == [100] * 3
    assert lines[1].get_label() == "newton (of 1)"

    need("bonmin")
    whole = compare(lot, ["ipopt", "bonmin"], extend=recipe("whole_days"), starts=1, repeats=1).runs
    assert whole["status"][0] == "not applicable" and "integer" in whole["message"][0]
    assert whole["status"][1] != "not applicable"


@pytest.mark.usefixtures("_in_this_process")
@pytest.mark.slow
def test_a_study_is_repeated_from_its_environment_alone(cli):
    Path("sizes.py").write_text("ROOM = 25  # größte\n", "utf-8")
    Path("room.py").write_text(
        "import pyomo.environ as pyo\nimport sizes\n\ndef extend(m):\n"
        "    m.extra = pyo.Param(initialize=0, mutable=True)\n"
        "    m.room = pyo.Constraint(expr=m.peak_stock <= sizes.ROOM + m.extra)\n"
    )
    Path("t.csv").write_text("name,c,P,extra\na,9,inf,3\nb,11,1200,\nc,10,,1e3\n")
    flags = (
        "t.csv --base example-1 --set procurement=lot --extend room.py --decide mu=0:0.2 --starts 2"
        " --seed 5 --no-scaling --repeats 1 --solver slsqp --solver hasty=ipopt"
        " --solver-option hasty:max_iter=9 -o study"
    )
    cli("compare", *flags.split())
    first = pd.read_csv("study/runs.csv")
    Path("study/environment.json").rename("saved.json")
    for name in ("sizes.py", "room.py", "t.csv"):
        Path(name).unlink()

    assert "adding --extend saved.json" in cli("compare", "saved.json", code=2).stderr
    cli("compare", "saved.json", "--extend", "saved.json", "-o", "again")
    assert first["status"].nunique() > 1
    pd.testing.assert_frame_equal(untimed(pd.read_csv("again/runs.csv")), untimed(first))
    assert Path("again/environment.json").read_text() == Path("saved.json").read_text()
    assert json.loads(Path("saved.json").read_text())["seed"] == 5

    in_place = cli("compare", "again/environment.json", "-o", "again", code=2)
    assert "is an input and will not be overwritten" in in_place.stderr

    flags = "--solver hasty --starts peak --scaling --repeats 3 --extend saved.json --json"
    changed = json.loads(cli("compare", "saved.json", *flags.split()).stdout)["environment"]
    assert [changed[name] for name in ("starts", "scaling", "repeats", "seed")] == ["peak", 1, 3, 5]
    assert changed["solvers"]["hasty"]["options"] == {"max_iter": 9}

    Path("saved.json").write_text(Path("saved.json").read_text(), "utf-16", newline="\r\n")
    part = compare("saved.json", ["hasty"], extend="saved.json", starts=1)
    assert part.runs["profit"].tolist() == approx(first["profit"][1::4].tolist())


@pytest.mark.usefixtures("_in_this_process")
def test_what_a_saved_study_cannot_hold_is_asked_for_again(example, cli):
    options = {"extend": recipe("cold_room"), "repeats": 1}
    saved = compare(example, {"mine": run_slsqp}, **options).environment
    with pytest.raises(InputError, match="give it again as extend="):
        compare(saved)
    with pytest.raises(InputError, match="mine was a Python object"):
        compare(saved, **options)
    saved["versions"]["pyomo"] = "5.0"
    again = compare(saved, {"mine": run_slsqp}, **options)
    assert again.warnings[0].startswith("the study was saved with pyomo 5.0, now ")

    for damaged, cause in (
        ({name: saved[name] for name in ("solvers", "versions")}, "by an earlier release"),
        (saved | {"format": 2}, "by a later release"),
        ({name: saved[name] for name in saved if name != "seed"}, "it lacks 'seed'"),
        (saved | {"scenarios": 3}, "damaged"),
        (saved | {"scenarios": [{"inputs": {}}]}, "scenario 1: "),
        (saved | {"starts": "best"}, "must be peak, initial"),
    ):
        Path("e.json").write_text(json.dumps(damaged))
        assert re.match(f"acc-epq: e.json: .*{cause}", cli("compare", "e.json", code=2).stderr)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--solver ipopt --solver IPOPT", "give one a label, as in other=ipopt"),
        ("--solver a=ipopt --solver-option ipopt:tol=1", "ipopt, which is not among"),
        ("--starts 0", "from 1 to 1,000"),
        ("--starts 2.5", "from 1 to 1,000"),
        ("--solver a=ipop", "did you mean ipopt"),
    ],
)
def test_a_wrong_study_is_refused(cli, flags, cause):
    assert cause in cli("compare", "example-1", *flags.split(), code=2).stderr
