"""The feasible region of an unextended case, in closed form.

t_p rises with T and falls with price. So a case, with the scenario's limits, is a range of prices
and, at each price, a range of cycle times. Both come from solving Eq. 7 for another unknown.
"""

from functools import cached_property

import casadi as ca

from ...formulation.decisions import CYCLE_BOUNDS
from ..nlp.compiler.program import per_program
from ..nlp.numeric import OverArrays
from ..pieces.compiled import CaseProgram

ROUNDING = 1e-12
"""Relative. Bounds or profits that differ by less are equal."""
_CAPACITY_MARGIN = 4e-15
"""Keeps demand within capacity at the lowest price, despite rounding."""
_LEAST_THETA = 1e-30
"""Avoids 0/0. With expm1, the limit θ → 0 is still exact."""


@per_program
def region_of(program: CaseProgram, dropped: frozenset[str] = frozenset()) -> "Region":
    """The region of one case of the paper's model, less the named conditions."""
    return Region(program, dropped)


class Region:
    """Symbolic bounds, as functions of the inputs and of `price`."""

    def __init__(self, program: CaseProgram, dropped: frozenset[str]) -> None:
        self.inputs = program.p
        self.price = ca.SX.sym("price")
        inputs = dict(zip(program.inputs, ca.vertsplit(program.p), strict=True))
        limits = {name: level for name, level in inputs.items() if name not in dropped}
        mu = inputs["credit_period"]
        lam = inputs["price_sensitivity"]
        theta = ca.fmax(inputs["deterioration_rate"], _LEAST_THETA)
        log_load = ca.log(inputs["market_size"] / inputs["production_rate"])  # ln(D/P) at price 0

        def cycle_for(stop: ca.SX) -> ca.SX:
            """The T at which t_p = stop."""
            spare = ca.expm1(lam * self.price - log_load)
            return stop + ca.log1p(-spare * ca.expm1(-theta * stop)) / theta

        def price_for(stop: ca.SX, cycle: ca.SX) -> ca.SX:
            """The price at which t_p = stop, when T = cycle."""
            ratio = ca.expm1(-theta * stop) / ca.expm1(-theta * cycle)
            return (log_load - theta * (stop - cycle) - ca.log(ratio)) / lam

        # The bounds on T alone
        shortest = ca.fmax(limits.get("min_cycle_time", 0), CYCLE_BOUNDS[0])
        longest = limits.get("max_cycle_time", CYCLE_BOUNDS[1])
        if program.case == 2:
            shortest = ca.fmax(shortest, mu)
        if program.case == 3:
            longest = ca.fmin(longest, mu)

        # The bounds on price alone
        floors = {
            "price_covers_cost": inputs["unit_cost"],
            "demand_within_capacity": (log_load * (1 + _CAPACITY_MARGIN) + _CAPACITY_MARGIN) / lam,
            "min_price": inputs.get("min_price", 0),
        }
        lowest = ca.mmax(ca.vertcat(0, *(floors[name] for name in floors if name not in dropped)))
        below_ceiling = program.slack[program.names.tolist().index("price.ub")]
        ceiling = ca.substitute(below_ceiling, program.x, ca.SX.zeros(2))
        highest = ca.fmin(ceiling, limits.get("max_price", ca.inf))

        # The bounds on t_p, which narrow both
        self.shortest = shortest
        self.longest = longest
        latest_stops = [mu] if program.case == 2 else []
        if "max_lot_size" in limits:
            latest_stops.append(inputs["max_lot_size"] / inputs["production_rate"])
        for stop in latest_stops:
            lowest = ca.fmax(lowest, price_for(stop, shortest))
            self.longest = ca.fmin(self.longest, cycle_for(stop))
        ranges = [(shortest, longest)]
        if program.case == 1:
            highest = ca.fmin(highest, price_for(mu, longest))
            self.shortest = ca.fmax(shortest, cycle_for(mu))
            ranges += [(mu, stop) for stop in latest_stops]
        ranges.append((lowest, highest))
        exists = ca.mmin(ca.vertcat(*(low <= high * (1 + ROUNDING) for low, high in ranges)))
        self._prices = ca.vertcat(exists, ca.fmin(lowest, highest), highest)

    @cached_property
    def prices(self) -> OverArrays:
        """(*inputs) → whether the case has any policy, its lowest price, its highest."""
        return OverArrays(self.inputs, self._prices)

    @cached_property
    def cycles(self) -> OverArrays:
        """(price, *inputs) → the shortest cycle, the longest."""
        both = ca.vertcat(ca.fmin(self.shortest, self.longest), self.longest)
        return OverArrays(ca.vertcat(self.price, self.inputs), both)
