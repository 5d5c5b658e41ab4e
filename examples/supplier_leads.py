"""A supplier sets the unit price or the credit period, knowing the producer's best reply."""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize_scalar

from acc_epq.formulation import Scenario
from acc_epq.runners import Solution, load_scenario, solve


def supplier_profit(reply: Solution, cost: float) -> float:
    """The present value of the producer's payments, less the cost of the goods, for a year."""
    if reply.status == "failed":
        raise RuntimeError(reply.message)
    if reply.lot_size is None or reply.cycle_time is None:
        return 0.0  # on these terms the producer buys nothing
    return reply.annual_cash_flows["procurement"] - cost * reply.lot_size / reply.cycle_time


def supplier_led(scenario: Scenario, cost: float, term: str, low: float, high: float) -> Solution:
    """The producer's reply to the value of `term` that earns the supplier most."""

    def reply(level: float) -> Solution:
        return solve(scenario.replace(**{term: level}))

    def loss(level: float) -> float:
        return -supplier_profit(reply(level), cost)

    # The reply can jump from one case to another, so scan the range before refining.
    levels = np.linspace(low, high, 13)
    k = int(np.argmin([loss(level) for level in levels]))
    around = levels[max(k - 1, 0) : k + 2]
    refined = minimize_scalar(loss, bounds=(around[0], around[-1]), method="bounded").x
    return reply(min(levels[k], refined, key=loss))


def joint(scenario: Scenario, cost: float, term: str, low: float, high: float) -> Solution:
    """The term, price and cycle time that earn the two firms most together."""

    def add_supplier(m: pyo.Block) -> None:
        m.supplier = pyo.Expression(expr=(m.procurement - cost * m.lot_size) / m.cycle_time)
        m.profit += m.supplier

    return solve(scenario, extend=add_supplier, decide={term: (low, high)})


if __name__ == "__main__":
    producer, cost = load_scenario("example-1").replace(procurement="lot"), 6.0
    for term, low, high in [("unit_cost", cost, 60), ("credit_period", 0, 0.5)]:
        led = supplier_led(producer, cost, term, low, high)
        both = joint(producer, cost, term, low, high)
        total = (led.profit or 0) + supplier_profit(led, cost)
        level = getattr(led.scenario, term)
        print(f"{term} {level:.3f}, set by the supplier: price {led.price:.2f}, total {total:,.0f}")
        level = both.variables[term]
        print(f"{term} {level:.3f}, set jointly: price {both.price:.2f}, total {both.profit:,.0f}")
