"""The feasible region of an unextended case, in closed form.

t_p rises with T and falls with price. So a case, with the scenario's limits, is a range of prices
and, at each price, a range of cycle times. Both come from solving Eq. 7 for another unknown.
"""

from functools import cached_property

import casadi as ca

from ...formulation.decisions import CYCLE_BOUNDS, PRICE_REACH
from ..nlp.numeric import OverArrays
from ..pieces.compiled import CaseProgram


def region_of(program: CaseProgram) -> "Region":
    """The region of one case of the paper's model."""
    if "region" not in program.cache:
        inputs = dict(zip(program.inputs, ca.vertsplit(program.p), strict=True))
        program.cache["region"] = Region(program.case, inputs)
    region: Region = program.cache["region"]
    return region


class Region:
    """Symbolic bounds, as functions of the inputs and of `price`."""

    def __init__(self, case: int, inputs: dict[str, ca.SX]) -> None:
        self.inputs, self.price = ca.vertcat(*inputs.values()), ca.SX.sym("price")
        mu, lam = inputs["credit_period"], inputs["price_sensitivity"]
        theta = ca.fmax(inputs["deterioration_rate"], 1e-30)  # expm1 keeps the limit θ → 0 exact
        log_load = ca.log(inputs["market_size"] / inputs["production_rate"])  # ln(D/P) at price 0

        def cycle_for(stop: ca.SX) -> ca.SX:
            """The T at which t_p = stop."""
            spare = ca.expm1(lam * self.price - log_load)
            return stop + ca.log1p(-spare * ca.expm1(-theta * stop)) / theta

        def price_for(stop: ca.SX, cycle: ca.SX) -> ca.SX:
            """The price at which t_p = stop, when T = cycle."""
            ratio = ca.expm1(-theta * stop) / ca.expm1(-theta * cycle)
            return (log_load - theta * (stop - cycle) - ca.log(ratio)) / lam

        shortest = ca.fmax(inputs.get("min_cycle_time", 0), CYCLE_BOUNDS[0])
        shortest = ca.fmax(shortest, mu) if case == 2 else shortest
        longest = ca.fmin(inputs["max_cycle_time"], mu) if case == 3 else inputs["max_cycle_time"]
        # The extra 4e-15 keeps D ≤ P true after rounding.
        lowest = ca.fmax(inputs["unit_cost"], (log_load * (1 + 4e-15) + 4e-15) / lam)
        lowest = ca.fmax(lowest, inputs.get("min_price", 0))
        highest = ca.fmin(lowest + PRICE_REACH / lam, inputs.get("max_price", ca.inf))
        self.shortest, self.longest, ordered = shortest, longest, [(shortest, longest)]

        stops = [mu] if case == 2 else []
        if "max_lot_size" in inputs:
            stops.append(inputs["max_lot_size"] / inputs["production_rate"])
        for latest in stops:
            lowest = ca.fmax(lowest, price_for(latest, shortest))
            self.longest = ca.fmin(self.longest, cycle_for(latest))
        if case == 1:
            highest = ca.fmin(highest, price_for(mu, longest))
            self.shortest = ca.fmax(shortest, cycle_for(mu))
            ordered += [(mu, latest) for latest in stops]
        ordered.append((lowest, highest))
        exists = ca.mmin(ca.vertcat(*(low <= high * (1 + 1e-12) for low, high in ordered)))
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
