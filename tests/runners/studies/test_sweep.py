"""Grids, one-at-a-time tables and samples."""

import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

from acc_epq.runners import solve, summarise, sweep
from support import reference, rows_of


def test_a_grid(example):
    results = sweep(example, {"mu": "0:73 days:3", "procurement": ["paper", "lot"]})
    assert results["credit_period"].tolist() == [0, 0, 0.1, 0.1, 0.2, 0.2]
    assert results["profit"][2:4].tolist() == approx([14262.59, 8705.18], abs=0.005)


def test_one_at_a_time_gives_table_2(cli):
    vary = ["--vary", "a=1000,4000", "--vary", "h=5,10", "--method", "one-at-a-time"]
    rows = rows_of(cli("sweep", "example-1", *vary).stdout)
    expected = {row["name"]: float(row["expected_profit"]) for row in reference("paper.csv")}
    names = ["example-1", *(f"table-2 {row['varied']}={row[row['varied']]}" for row in rows[1:])]
    assert len(rows) == 5
    assert [float(row["profit"]) for row in rows] == approx([expected[name] for name in names])


def test_the_rule_for_fractions(example):
    fractions = ["advance_fraction", "cash_fraction", "credit_fraction"]
    assert sweep(example, {"alpha": [0.65]})[fractions].iloc[0].tolist() == approx(
        [0.65, 0.15, 0.2]
    )
    two = sweep(example, {"alpha": [0.5], "tau": [0.1, 0.9]})
    assert (two["cash_fraction"][0], two["status"][1]) == (approx(0.4), "invalid")


def test_a_latin_hypercube_is_seeded_and_stratified(example):
    def draw(seed):
        return sweep(example, {"c": "5:15", "h": "0:2"}, method="lhs", samples=10, seed=seed)

    results = draw(1)
    assert sorted(results["unit_cost"].astype(int)) == list(range(5, 15))
    assert_frame_equal(results, draw(1))
    assert not results["unit_cost"].equals(draw(2)["unit_cost"])
    assert summarise(results).loc["profit", "50%"] == approx(results["profit"].median())
    row = results.iloc[3]
    assert row["profit"] == approx(
        solve(example.replace(c=row["unit_cost"], h=row["holding_cost"])).profit
    )


def test_quantiles_stay_out_of_the_csv(cli):
    result = cli("sweep", "example-1", "--vary", "c=5:15", "--samples", 8)
    assert len(rows_of(result.stdout)) == 8
    assert "95%" in result.stderr
    assert "Read:" not in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary c=-1,2", "cannot vary unit_cost to '-1'"),
        ("--vary a=1,000,2,000", "is ambiguous"),
        ("--vary c=1:2:0.5", "LOW:HIGH:COUNT"),
        ("--vary c=1:2:9999 --vary h=1:2:9999", "the limit is 1,000,000"),
        ("--vary c=1 --vary unit_cost=2", "twice"),
        ("--vary c=1:2 --samples 0", "whole number from 1"),
        ("--vary c=1 --jobs 0", "jobs = 0"),
        ("--vary c=1 --resume", "add -o"),
    ],
)
def test_bad_sweeps_are_refused(cli, arguments, message):
    assert message in cli("sweep", "example-1", *arguments.split(), code=2).stderr
