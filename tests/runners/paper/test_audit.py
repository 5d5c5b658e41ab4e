"""The audit of the paper."""

import pytest
from pytest import approx

from acc_epq.runners import evaluate, load_scenario, reproduce
from support import reference


@pytest.fixture(scope="module")
def audit():
    return reproduce()


def test_the_published_rows(audit):
    assert audit.counts == {
        "published": 21,
        "optimal": 4,
        "reproducible": 11,
        "above_the_optimum": 3,
    }
    for ours, theirs in zip(audit.rows.to_dict("records"), reference("paper.csv"), strict=True):
        assert theirs["name"].endswith(ours["name"])
        for name in ("published_price", "published_cycle_time", "published_profit"):
            assert ours[name] == float(theirs[name])
        assert ours["profit_at_published"] == approx(
            float(theirs["expected_profit_at_published"]), abs=1e-3
        )
        assert ours["heuristic.profit"] < ours["profit"] == approx(float(theirs["expected_profit"]))


def test_the_conclusions(audit):
    held = audit.conclusions.groupby(["procurement", "conclusion"])["holds"].all()
    assert len(held) == 20
    assert held["paper"].loc[lambda holds: holds].index.tolist() == ["b", "c"]
    assert held["lot"].loc[lambda holds: holds].index.tolist() == ["a", "b", "d", "f", "h"]


def test_each_counterexample_lies_below_a_chord(audit):
    failures = audit.concavity[~audit.concavity["holds"]]
    assert set(failures["theorem"]) == {1, 2}
    for row in failures.itertuples():
        scenario = load_scenario(row.scenario).replace(procurement=row.procurement)
        policy = {"price": row.price, "cycle_time": row.cycle_time}
        step = policy[row.concave_in] * 2e-4
        left, middle, right = (
            evaluate(scenario, **policy | {row.concave_in: policy[row.concave_in] + k * step})
            for k in (-1, 0, 1)
        )
        assert (middle.case, middle.violated) == (row.case, [])
        assert (left.profit - 2 * middle.profit + right.profit) / step**2 == approx(
            row.second_derivative, rel=0.05
        )
