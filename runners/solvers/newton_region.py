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

_CAPACITY_MARGIN = 4e-15  # keeps demand within capacity at the lowest price, despite rounding
_LEAST_THETA = 1e-30  # avoids 0/0; expm1 keeps the limit θ → 0 exact
ROUNDING = 1e-12  # relative: bounds or profits that differ by less are equal


@per_program
def region_of(program: CaseProgram, dropped: frozenset[str] = frozenset()) -> "Region":
    """The region of one case of the paper's model, less the named conditions."""
    return Region(program, dropped)


class Region:
    """Symbolic bounds, as functions of the inputs and of `price`."""

    def __init__(self, program: CaseProgram, dropped: frozenset[str]) -> None:
        self.inputs, self.price, case = program.p, ca.SX.sym("price"), program.case
        inputs = dict(zip(program.inputs, ca.vertsplit(program.p), strict=True))
        limits = {name: level for name, level in inputs.items() if name not in dropped}
        mu, lam = inputs["credit_period"], inputs["price_sensitivity"]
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

        shortest = ca.fmax(limits.get("min_cycle_time", 0), CYCLE_BOUNDS[0])
        shortest = ca.fmax(shortest, mu) if case == 2 else shortest
        longest = limits.get("max_cycle_time", CYCLE_BOUNDS[1])
        longest = ca.fmin(longest, mu) if case == 3 else longest
        floors = {
            "price_covers_cost": inputs["unit_cost"],
            "demand_within_capacity": (log_load * (1 + _CAPACITY_MARGIN) + _CAPACITY_MARGIN) / lam,
            "min_price": inputs.get("min_price", 0),
        }
        lowest = ca.mmax(ca.vertcat(0, *(floors[name] for name in floors if name not in dropped)))
        room = program.slack[program.names.tolist().index("price.ub")]
        ceiling = ca.substitute(room, program.x, ca.SX.zeros(2))
        highest = ca.fmin(ceiling, limits.get("max_price", ca.inf))
        self.shortest, self.longest, ordered = shortest, longest, [(shortest, longest)]

        stops = [mu] if case == 2 else []
        if "max_lot_size" in limits:
            stops.append(inputs["max_lot_size"] / inputs["production_rate"])
        for latest in stops:
            lowest = ca.fmax(lowest, price_for(latest, shortest))
            self.longest = ca.fmin(self.longest, cycle_for(latest))
        if case == 1:
            highest = ca.fmin(highest, price_for(mu, longest))
            self.shortest = ca.fmax(shortest, cycle_for(mu))
            ordered += [(mu, latest) for latest in stops]
        ordered.append((lowest, highest))
        exists = ca.mmin(ca.vertcat(*(low <= high * (1 + ROUNDING) for low, high in ordered)))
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
