"""Solver comparisons."""

import json
import os
import time
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from acc_epq.runners import Attempt, compare, solve
from acc_epq.runners.figures import plot_profiles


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
