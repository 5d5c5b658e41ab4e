"""The paper's published results and conclusions, beside what its equations give."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
import pandas as pd

from ...formulation.scenario import PROCUREMENTS, Scenario
from ..evaluation import evaluate
from ..files.scenarios import load_scenario
from ..nlp.numeric import Array
from ..result import Fields, Record
from ..solve import solve
from .concavity import check_concavity

CENT = 0.011
"""Published profits are rounded or cut to a cent."""
_FLAT = 1e-9
"""An outcome whose relative change is no more than this has not moved."""
_POLICY_FIELDS = ("case", "price", "cycle_time", "profit")
"""What is shown of the published policy, of the heuristic's, and of the optimum."""
_OUTCOMES = ("profit", "price", "cycle_time")
"""A conclusion says which way each of these moves as an input rises."""

Row = dict[str, str]
"""A row of one of the paper's data files, by heading."""


@dataclass(frozen=True)
class Audit(Record):
    """The outcome of `reproduce`."""

    rows: pd.DataFrame
    """The three examples and Table 2."""
    conclusions: pd.DataFrame
    """Conclusions a to i and Example 2's finding, for each outcome and procurement reading."""
    concavity: pd.DataFrame
    """Theorems 1 and 2, for each case and procurement reading."""

    @property
    def counts(self) -> dict[str, int]:
        """How many published rows there are of each kind. One row can be of several."""
        verdicts = self.rows["verdict"]
        return {
            "published": len(verdicts),
            "optimal": int((verdicts == "optimal").sum()),
            "reproducible": int(self.rows["reproducible"].sum()),
            "above_the_optimum": int((verdicts == "above the optimum").sum()),
        }


def reproduce() -> Audit:
    """Recompute every published row, and test the paper's conclusions and theorems.

    Returns:
        Three DataFrames. `rows` has each published policy beside the heuristic's and the optimum,
        with a `verdict`. `conclusions` and `concavity` have each claim, and whether it `holds`.
        `counts` sums up the rows.

    Example:
        >>> reproduce().counts
        {'published': 21, 'optimal': 4, 'reproducible': 11, 'above_the_optimum': 3}
    """
    published = _read_data("published.csv")
    rows = pd.DataFrame([_recompute(row) for row in published])
    conclusions: list[Fields] = []
    for conclusion in _read_data("conclusions.csv"):
        conclusions += _check_conclusion(conclusion, published)
    return Audit(
        rows=rows.astype({"published_case": "Int64", "heuristic.case": "Int64"}),
        conclusions=pd.DataFrame(conclusions),
        concavity=pd.DataFrame(check_concavity()),
    )


def _read_data(name: str) -> list[Row]:
    text = files("acc_epq.data").joinpath(name).read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


def _scenario_of(row: Row) -> Scenario:
    """The inputs of a published row: an example, with one input changed if it is from Table 2."""
    example = load_scenario(row["example"])
    if not row["input"]:
        return example
    change = {row["input"]: row["value"]}
    return example.replace(name=f"{row['input']}={row['value']}", **change)


def _recompute(row: Row) -> Fields:
    """A published row, what its policy really earns, the heuristic's policy, and the optimum."""
    scenario = _scenario_of(row)
    published = {name: float(row[name]) if row[name] else None for name in _POLICY_FIELDS}
    published_profit = float(row["profit"])
    at_published = evaluate(scenario, row["price"], row["cycle_time"])
    is_reproducible = abs(at_published.profit - published_profit) <= CENT
    best = solve(scenario, heuristic=True)
    assert best.profit is not None, best.message
    return {
        "name": scenario.name,
        **{f"published_{name}": value for name, value in published.items()},
        "profit_at_published": at_published.profit,
        "violated_at_published": " ".join(at_published.violated),
        **{f"heuristic.{name}": getattr(best.heuristic, name) for name in _POLICY_FIELDS},
        **{name: getattr(best, name) for name in _POLICY_FIELDS},
        "reproducible": is_reproducible,
        "verdict": _verdict(published_profit, best.profit, is_reproducible),
    }


def _verdict(published_profit: float, best_profit: float, is_reproducible: bool) -> str:
    if published_profit > best_profit + CENT:
        return "above the optimum"
    if not is_reproducible:
        return "not reproducible"
    return "optimal" if best_profit - published_profit <= CENT else "not optimal"


def _check_conclusion(conclusion: Row, published: list[Row]) -> Iterator[Fields]:
    """For each procurement reading and outcome: which way it is said to move, and does move."""
    name = conclusion["input"]
    scenarios = _scenarios_that_vary(name, published)
    for procurement in PROCUREMENTS:
        solutions = [solve(scenario.replace(procurement=procurement)) for scenario in scenarios]
        for outcome in _OUTCOMES:
            levels = np.array([getattr(solution, outcome) for solution in solutions])
            found = _direction(levels)
            yield {
                "conclusion": conclusion["conclusion"],
                "input": name,
                "procurement": procurement,
                "outcome": outcome,
                "claimed": conclusion[outcome],
                "found": found,
                "holds": found == conclusion[outcome],
                "input_values": " ".join(f"{getattr(scenario, name):g}" for scenario in scenarios),
                "outcome_values": " ".join(f"{level:.8g}" for level in levels),
            }


def _scenarios_that_vary(name: str, published: list[Row]) -> list[Scenario]:
    """Example 1 and the paper's own variations of one input, from its lowest value to its highest.

    The input that Table 2 does not vary is the one that Example 2 does.
    """
    rows = [row for row in published if row["input"] == name]
    if not rows:
        rows = [row for row in published if row["example"] == "example-2"]
    scenarios = [load_scenario("example-1"), *map(_scenario_of, rows)]
    return sorted(scenarios, key=lambda scenario: getattr(scenario, name))


def _direction(levels: Array) -> str:
    """Whether a run of positive numbers is flat, rises, falls or turns.

    >>> _direction(np.array([1, 1, 2])), _direction(np.array([1, 3, 2]))
    ('rises', 'turns')
    """
    changes = np.diff(levels) / levels[:-1]
    if (np.abs(changes) <= _FLAT).all():
        return "flat"
    if (changes >= -_FLAT).all():
        return "rises"
    if (changes <= _FLAT).all():
        return "falls"
    return "turns"
