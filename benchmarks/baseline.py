"""The ordinary script: for each scenario, rebuild three Pyomo models and call IPOPT on each.

It has one start, no scaling and no checks. Inputs become constants, as in a script that has no
use for them afterwards. It reaches IPOPT through the same bridge as the product.
"""

import csv
import sys
from pathlib import Path

import casadi as ca
import pyomo.environ as pyo

from acc_epq.formulation import Scenario, build_model
from acc_epq.runners.nlp.bridge import Bridge

OPTIONS = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
OPTIONS |= {"show_eval_warnings": False, "calc_lam_p": False}


class ConstantsBridge(Bridge):
    """Folds everything that holds no variable into a number."""

    def _visit(self, node: object) -> object:
        return super()._visit(node) if pyo.is_potentially_variable(node) else pyo.value(node)


def solve_case(m: pyo.ConcreteModel) -> tuple[float, float, float]:
    """Profit, price and cycle time; profit is −inf if IPOPT reports no success."""
    bridge, variables = ConstantsBridge(), [m.price, m.cycle_time]
    sides = [row.expr.args for row in m.component_data_objects(pyo.Constraint)]
    nlp = {
        "f": -bridge.translate(m.profit, "profit"),
        "g": ca.vertcat(*(bridge.translate(right - left, "row") for left, right in sides)),
        "x": bridge.symbols(variables),
    }
    ipopt = ca.nlpsol("case", "ipopt", nlp, OPTIONS)
    lower, upper = zip(*(variable.bounds for variable in variables), strict=True)
    answer = ipopt(x0=[variable.value for variable in variables], lbx=lower, ubx=upper, lbg=0)
    profit = -float(answer["f"]) if ipopt.stats()["success"] else -float("inf")
    return profit, *answer["x"].elements()


def main(table: str, output: str) -> None:
    """Solve a clean CSV table into another."""
    with Path(table).open(newline="") as source, Path(output).open("w", newline="") as target:
        writer = csv.writer(target)
        writer.writerow(["profit", "price", "cycle_time"])
        for row in csv.DictReader(source):
            scenario = Scenario(**{name: text for name, text in row.items() if text})
            writer.writerow(max(solve_case(build_model(scenario, case)) for case in (1, 2, 3)))


if __name__ == "__main__":
    main(*sys.argv[1:])
