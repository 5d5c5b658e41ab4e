"""The compiled model of each case, shared by all scenarios of one shape."""

import threading
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...formulation.equations import CASES, CASH_FLOWS
from ...formulation.extension import Extension, added_cash_flows
from ...formulation.integrals import Regime
from ...formulation.model import build_model
from ...formulation.scenario import INPUTS, LIMITS, Scenario
from ..fast.region import Region
from ..nlp.instance import Instance
from ..nlp.numeric import Array, AtPoint
from ..nlp.program import Program

LOCK = threading.RLock()
"""Held while solving: neither the compiled buffers nor Pyomo's writers are thread-safe."""

QUANTITIES = (
    "profit_if_lot_paid",
    "demand",
    "production_time",
    "lot_size",
    "peak_stock",
    "units_spoiled",
)
GUARDS = ("price.ub", "cycle_time.lb", "cycle_time.ub", "price.lb", "demand_not_negative")
"""Conditions that only keep the search finite."""


class CaseProgram(Program):
    """One case. Its first variables are price and cycle time; its first parameters, `inputs`."""

    def __init__(self, scenario: Scenario, case: int, extend: tuple[Extension, ...] = ()) -> None:
        m = build_model(scenario, case, extend=extend)
        self.case, self.extended = case, bool(extend)
        self.inputs = [name for name in INPUTS if getattr(scenario, name) is not None]
        added = added_cash_flows(m)
        self.added = list(added)
        super().__init__(
            m,
            first=[m.price, m.cycle_time, *map(m.component, self.inputs)],
            reported={name: m.component(name) for name in (*QUANTITIES, *CASH_FLOWS)}
            | {f"added {name}": flow for name, flow in added.items()},
        )
        # Where D = P no stock is held. Rounding would leave specks of either sign.
        load = self.reported["demand"] / self.p[self.inputs.index("production_rate")]
        at_capacity = ca.fabs(load - 1) <= 1e-13
        of_stock = ["procurement"] if scenario.procurement == "paper" else []
        for name in (*of_stock, "peak_stock", "units_spoiled", "holding"):
            self.reported[name] = ca.if_else(at_capacity, 0, self.reported[name])
        public = {f"limits[{name}]": name for name in LIMITS}
        self.names = np.array([public.get(name, name) for name in self.names.tolist()])

    @cached_property
    def region(self) -> Region:
        """Where this case is feasible. It holds only for the unextended model."""
        return Region(self.case, dict(zip(self.inputs, ca.vertsplit(self.p), strict=True)))

    @cached_property
    def _report(self) -> AtPoint:
        return AtPoint([self.x, self.p], [ca.vertcat(*self.reported.values())])

    def report(self, x: Array, values: Array) -> dict[str, float]:
        """Every reported expression at a point."""
        return dict(zip(self.reported, self._report(x, values)[0].tolist(), strict=True))


class CaseInstance(Instance):
    """One case of one scenario."""

    program: CaseProgram


_PLAIN: dict[Any, list[CaseProgram]] = {}


def shape_of(inputs: Mapping[str, Any]) -> tuple[Any, ...]:
    """What decides the form of the model, for one scenario's inputs or for columns of them.

    Scenarios of one shape differ only in the values of their parameters. No limit is None or NaN.
    """
    return (
        *Regime.of(inputs["discount_rate"], inputs["deterioration_rate"]),
        inputs["procurement"] == "lot",
        *np.isnan(np.array([inputs[name] for name in LIMITS], float)),
    )


def plain_programs(scenario: Scenario) -> list[CaseProgram]:
    """The three unextended cases, built once for each shape of scenario."""
    if (shape := shape_of(vars(scenario))) not in _PLAIN:
        _PLAIN[shape] = [CaseProgram(scenario, case) for case in CASES]
    return _PLAIN[shape]


def instances(scenario: Scenario, extend: tuple[Extension, ...] = ()) -> list[CaseInstance]:
    """The three cases of a scenario.

    Extended cases are built afresh, because an extension may read an input's value as it builds.
    """
    if extend:
        programs = [CaseProgram(scenario, case, extend) for case in CASES]
        return [CaseInstance(program, program.current_values()) for program in programs]
    programs = plain_programs(scenario)
    values = np.array([getattr(scenario, name) for name in programs[0].inputs])
    return [CaseInstance(program, values) for program in programs]
