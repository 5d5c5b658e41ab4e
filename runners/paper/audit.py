"""The paper's published results and conclusions, beside what its equations give."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from ...formulation.scenario import PROCUREMENTS, Scenario
from ..evaluation import evaluate
from ..files.scenarios import load_scenario
from ..solve import solve
from .concavity import check_concavity

CENT = 0.011
"""Published profits are rounded or cut to a cent."""
_OUTCOMES = ("profit", "price", "cycle_time")
_FLAT = 1e-9


@dataclass(frozen=True)
class Audit:
    """The outcome of `reproduce`."""

    rows: pd.DataFrame
    """The three examples and Table 2."""
    conclusions: pd.DataFrame
    """Conclusions a to i and Example 2's finding, for each outcome and procurement reading."""
    concavity: pd.DataFrame
    """Theorems 1 and 2, for each case and procurement reading."""

    @property
    def counts(self) -> dict[str, int]:
        """Of the published rows. A row can be counted under more than one head."""
        verdicts = self.rows["verdict"]
        return {
            "published": len(verdicts),
            "optimal": int((verdicts == "optimal").sum()),
            "reproducible": int(self.rows["reproducible"].sum()),
            "above_the_optimum": int((verdicts == "above the optimum").sum()),
        }


def reproduce() -> Audit:
    """Recompute every published row, and test the paper's conclusions and theorems."""
    published = _data("published.csv")
    return Audit(
        pd.DataFrame(map(_judge, published)).astype(
            {"published_case": "Int64", "heuristic.case": "Int64"}
        ),
        pd.DataFrame(row for claim in _data("conclusions.csv") for row in _test(claim, published)),
        pd.DataFrame(check_concavity()),
    )


def _data(name: str) -> list[dict[str, str]]:
    return list(
        csv.DictReader(files("acc_epq.data").joinpath(name).read_text("utf-8").splitlines())
    )


def _scenario(row: dict[str, str]) -> Scenario:
    example = load_scenario(row["example"])
    if not row["input"]:
        return example
    return example.replace(**{"name": f"{row['input']}={row['value']}", row["input"]: row["value"]})


def _judge(row: dict[str, str]) -> dict[str, Any]:
    scenario, claimed = _scenario(row), float(row["profit"])
    there = evaluate(scenario, row["price"], row["cycle_time"])
    best = solve(scenario, heuristic=True)
    assert best.profit is not None, best.message
    reproducible = abs(there.profit - claimed) <= CENT
    if claimed > best.profit + CENT:
        verdict = "above the optimum"
    elif not reproducible:
        verdict = "not reproducible"
    else:
        verdict = "optimal" if best.profit - claimed <= CENT else "not optimal"
    policy = ("case", "price", "cycle_time", "profit")
    return {
        "name": scenario.name,
        **{f"published_{name}": float(row[name]) if row[name] else None for name in policy},
        "profit_at_published": there.profit,
        "violated_at_published": " ".join(there.violated),
        **{f"heuristic.{name}": getattr(best.heuristic, name) for name in policy},
        **{name: getattr(best, name) for name in policy},
        "reproducible": reproducible,
        "verdict": verdict,
    }


def _test(claim: dict[str, str], published: list[dict[str, str]]) -> Iterator[dict[str, Any]]:
    """Solve at the values that the paper itself tried, and see which way each outcome moves."""
    name = claim["input"]
    tried = [row for row in published if row["input"] == name]
    tried = tried or [row for row in published if row["example"] == "example-2"]
    scenarios = sorted(
        [load_scenario("example-1"), *map(_scenario, tried)], key=lambda s: getattr(s, name)
    )
    for procurement in PROCUREMENTS:
        solutions = [solve(scenario.replace(procurement=procurement)) for scenario in scenarios]
        for outcome in _OUTCOMES:
            levels = np.array([getattr(solution, outcome) for solution in solutions])
            found = _direction(np.diff(levels) / levels[:-1])
            yield {
                "conclusion": claim["conclusion"],
                "input": name,
                "procurement": procurement,
                "outcome": outcome,
                "claimed": claim[outcome],
                "found": found,
                "holds": found == claim[outcome],
                "input_values": " ".join(f"{getattr(s, name):g}" for s in scenarios),
                "outcome_values": " ".join(f"{level:.8g}" for level in levels),
            }


def _direction(changes: Any) -> str:
    if (np.abs(changes) <= _FLAT).all():
        return "flat"
    return (
        "rises" if (changes >= -_FLAT).all() else "falls" if (changes <= _FLAT).all() else "turns"
    )
