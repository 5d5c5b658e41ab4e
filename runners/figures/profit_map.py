"""Profit at other prices and cycle times than a solution's, and which of them to draw."""

from typing import NamedTuple

import numpy as np

from ...formulation.decisions import read_ranges
from ...formulation.extensions.applying import Extensions, as_functions
from ...formulation.inputs.errors import InputError
from ...formulation.scenario import demand_is_given
from ..evaluation import point_of
from ..nlp.numeric import Array
from ..pieces.description import refinement_of
from ..pieces.landscape import Landscape, survey, survey_with_best_backlog
from ..pieces.models import Models
from ..solution import Solution
from .style import policy_of

_SAME_PROFIT = 1e-6
"""The relative difference in profit, at the optimum, beyond which a model is another one."""
_POINTS = 301
_POINTS_IF_DEAR = 121
"""On each axis. With backorders a point is tried at many shares of backlog, and under a law of age
it needs integrals."""
_NEAR_IN_TIME = 20
"""The end of credit is brought into view if it is within this factor of the cycle time."""


class Window(NamedTuple):
    """The two axes of a grid of policies, each in rising order."""

    prices: Array
    cycle_times: Array


class _Extent(NamedTuple):
    """What a window must cover."""

    lowest_price: float
    highest_price: float
    cycle_times: list[float]


class ProfitMap:
    """The models behind a solution, with its other variables held at their optimal values.

    Make it and use it within `engine_in_use()`.
    """

    def __init__(self, solution: Solution, extend: Extensions) -> None:
        refinement = refinement_of(solution.model)
        models = Models(as_functions(extend), read_ranges(solution.decided), refinement=refinement)
        self._solution = solution
        self._cases = models.cases(solution.scenario, solution.parameters if extend else None)
        self._held = self._optimal_levels()
        self._refuse_another_model()

    def at(self, price: Array | float, cycle_time: Array | float) -> Landscape:
        """Profit, case and slacks at each policy, with the best stockout for it."""
        return survey_with_best_backlog(
            self._cases, np.asarray(price), np.asarray(cycle_time), self._held
        )

    def over(self, window: Window) -> Landscape:
        """The same on a grid, with a row for each cycle time and a column for each price."""
        return self.at(window.prices[None, :], window.cycle_times[:, None])

    def wide_window(self) -> Window:
        """Around the optimum, or the limits if there is none. It holds the heuristic's policy."""
        solution = self._solution
        refuse_given_demand(solution)
        if solution.price and solution.cycle_time:
            low, high, cycle_times = self._extent_around(solution.price, solution.cycle_time)
        else:
            low, high, cycle_times = self._extent_of_limits()
        if heuristic := heuristic_policy(solution):
            price, cycle_time = heuristic
            low = min(low, price * 0.95)
            high = max(high, price * 1.05)
            cycle_times += [cycle_time / 1.3, cycle_time * 1.3]
        is_dear = solution.scenario.backorder_cost or self._cases[0].program.is_integrated
        points = _POINTS_IF_DEAR if is_dear else _POINTS
        return Window(
            prices=np.linspace(low, high, points),
            cycle_times=np.geomspace(min(cycle_times), max(cycle_times), points),
        )

    def close_window(self, price: float, cycle_time: float, profit: float) -> Window:
        """Around the optimum, so that profit falls as far over the prices as over the cycles."""
        cycle_times = cycle_time * np.linspace(0.3, 2.4, 43)
        fall_over_cycles = profit - np.nanmin(self.at(price, cycle_times).profit)

        wide_prices = self.wide_window().prices
        farthest = min(price - wide_prices[0], wide_prices[-1] - price)
        distances = np.geomspace(1e-3, 1, 40) * farthest
        falls = np.abs(profit - self.at(price + distances, cycle_time).profit)
        count_too_near = int((falls < fall_over_cycles).sum())
        distance = distances[min(count_too_near, len(distances) - 1)]
        return Window(price + distance * np.linspace(-1, 1, 41), cycle_times)

    def _extent_around(self, price: float, cycle_time: float) -> _Extent:
        scenario = self._solution.scenario
        # The paper's demand falls by a factor of e as the price rises by 1/λ. That says nothing
        # of a demand curve that an extension has put in its place.
        has_own_demand = hasattr(self._cases[0].program.model, "demand_not_negative")
        price_scale = price if has_own_demand else min(1 / scenario.price_sensitivity, price)
        cycle_times = [cycle_time / 4, cycle_time * 5]
        credit_ends = scenario.credit_period - scenario.customer_credit_period  # cases 2 and 3 meet
        if 1 / _NEAR_IN_TIME < credit_ends / cycle_time < _NEAR_IN_TIME:
            cycle_times += [credit_ends / 1.5, credit_ends * 1.5]
        return _Extent(price - 0.55 * price_scale, price + 0.75 * price_scale, cycle_times)

    def _extent_of_limits(self) -> _Extent:
        scenario = self._solution.scenario
        price_scale = 1 / scenario.price_sensitivity
        # Where demand meets capacity: a·e^(−λp) = P.
        at_capacity = np.log(max(scenario.market_size / scenario.production_rate, 1)) * price_scale
        limits = (scenario.min_price, scenario.max_price, at_capacity)
        prices = [scenario.unit_cost, *(limit for limit in limits if limit and limit > 0)]
        cycle_times = [
            min(0.01, scenario.max_cycle_time / 3),
            1.5 * scenario.max_cycle_time,
            (scenario.min_cycle_time or 1) / 2,
        ]
        return _Extent(0.7 * min(prices), max(prices) + 2 * price_scale, cycle_times)

    def _optimal_levels(self) -> dict[str, float]:
        """The value of each variable at the optimum. Without a policy there are none."""
        solution = self._solution
        if not solution.case:
            return {}
        case = self._cases[solution.case - 1]
        decisions = ("price", "cycle_time", "stockout_time")
        policy = {name: getattr(solution, name) for name in decisions}
        point = point_of(case, policy | solution.variables)
        return dict(zip(case.program.column, point, strict=True))

    def _refuse_another_model(self) -> None:
        """The models must give the solution's profit and have its constraints.

        Otherwise its optimum would be drawn on the wrong map.
        """
        solution = self._solution
        has_policy = solution.price and solution.cycle_time and solution.profit
        if not has_policy:
            return
        price, cycle_time, profit = policy_of(solution)
        at_optimum = survey(self._cases, np.array([price]), np.array(cycle_time), self._held)
        has_same_profit = np.isclose(at_optimum.profit[0], profit, rtol=_SAME_PROFIT, atol=0)
        case = self._cases[(solution.case or 1) - 1]
        has_its_constraints = set(solution.shadow_prices) <= set(case.program.names.tolist())
        if not (has_same_profit and has_its_constraints):
            raise InputError(
                "this solution came from another model; pass the same extend as to solve"
            )


def refuse_given_demand(solution: Solution) -> None:
    """For a figure that has the price on an axis."""
    if demand_is_given(solution.scenario):
        raise InputError(
            "this figure varies the price, which price_sensitivity = 0 fixes; draw the one "
            "against cycle time"
        )


def heuristic_policy(solution: Solution) -> tuple[float, float] | None:
    """The heuristic's price and cycle time, if it was run and found any."""
    heuristic = solution.heuristic
    if heuristic is None:
        return None
    if heuristic.price and heuristic.cycle_time:
        return heuristic.price, heuristic.cycle_time
    return None
