"""One production line: the economic lot scheduling problem, with a common cycle."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...formulation.inputs.errors import InputError, listed, shown
from ...formulation.inputs.typed_numbers import DAYS_A_YEAR, read_number
from ...formulation.scenario import DEFAULTS, LONGEST_CYCLE
from ..output.prose import days, number
from .common_cycle import SHORTEST_CYCLE, CommonCycle
from .modelling.decomposition import LINE
from .policies import own_conflict, solution_of
from .result import Portfolio
from .subproblem import Subproblem

_HOURS_A_YEAR = 24 * DAYS_A_YEAR
_LIMITS = ("shelf_life", "min_cycle_time", "max_cycle_time", "max_lot_size")


class Line(NamedTuple):
    """What the common cycle is held to, in years."""

    cycle: float | None
    step: float | None


FREE = Line(None, None)


def read_line(one_line: bool, cycle: Any, step: Any) -> Line | None:
    """None if the products do not share a line."""
    times: dict[str, float | None] = {}
    for name, given in (("cycle", cycle), ("cycle_step", step)):
        if given is not None and not one_line:
            raise InputError(f"--{name.replace('_', '-')} is for one line; add --one-line")
        try:
            years = times[name] = None if given is None else read_number(given, "time")
        except ValueError as error:
            raise InputError(f"{name} = {shown(given)}: {error}") from None
        is_bare = isinstance(given, str) and not given.strip()[-1].isalpha()
        if years is not None and (
            not SHORTEST_CYCLE <= years <= LONGEST_CYCLE or (is_bare and years >= 1)
        ):
            raise InputError(f'{name} = {shown(given)}: give a time with its unit, as in "7 days"')
    if cycle is not None and step is not None:
        raise InputError("give --cycle or --cycle-step, not both")
    return Line(*times.values()) if one_line else None


def with_schedule(result: Portfolio, search: CommonCycle, free: CommonCycle | None) -> Portfolio:
    """The products run in the table's order, each straight after its changeover."""
    assert search.best and result.profit is not None
    cycle, frame = search.nlp.cycle_of(search.best.plan) or 0.0, result.products
    changeovers = np.array([sub.block.product.changeover_time for sub in search.subs])
    made = frame["production_time"].to_numpy(float)
    ends = np.where(np.isnan(made), np.nan, np.nancumsum(made + changeovers))
    idle = cycle - np.nanmax(ends)
    rate, warnings = result.shadow_prices.get(LINE), list(result.warnings)
    if free and not free.is_proved:
        warnings.append(
            "the best free cycle was not proved, so the cycle may cost more than stated"
        )
    return replace(
        result,
        cycle_time=cycle,
        idle_time=float(idle) if idle > 1e-8 * cycle else 0.0,
        line_hour_value=None if rate is None else rate / _HOURS_A_YEAR,
        profit_if_independent=max(search.independent.bound, result.profit),
        profit_if_cycle_free=max(free.profit, result.profit) if free else None,
        products=frame.assign(run_start=ends - made, run_end=ends),
        warnings=warnings,
        _changeovers=changeovers.tolist(),
    )


def why_off_the_line(sub: Subproblem, search: CommonCycle) -> str:
    """Why a product that earns on its own is dropped; empty if it is only crowded out."""
    assert search.best
    if not (cycle := search.nlp.cycle_of(search.best.plan)):
        return ""
    there, common = sub.within(cycle, cycle), f"the common cycle of {days(cycle)}"
    changeover = sub.block.product.changeover_time
    if changeover >= cycle:
        return f"its changeover_time of {days(changeover)} does not fit into {common}"
    if not there.pieces:
        limit = "max" if cycle > sub.scenario.max_cycle_time else "min"
        return f"its {limit}_cycle_time does not allow {common}"
    result = there.solve(0 * search.best.duals, None, [])
    if not result.is_feasible:
        names = [name for name in own_conflict(there) if not name.endswith("_cycle_time")]
        return f"its limits do not allow {common}: {', '.join(names)}"
    if (made := result.best_made) is None or made.profit <= 0:
        return f"it earns nothing at {common}"
    if held := [
        name
        for name in solution_of(there, made, None, "").binding
        if name in ("shelf_life", "max_lot_size")
    ]:
        return f"at {common} its {held[0]} makes it take too much of the line, or of a shared limit"
    rows = [k for k, link in enumerate(search.pool.links) if link.name == LINE]
    others = search.linking.activity(search.best.plan)[rows].sum() * cycle
    if changeover and others + changeover > cycle * (1 - 1e-9):
        return (
            f"its changeover_time of {number(changeover * _HOURS_A_YEAR, 1)} hours and its run fit "
            f"into {common} only at a greater loss to the others"
        )
    return ""


def is_only_unprofitable(search: CommonCycle) -> bool:
    """Whether nothing is made for want of profit, and not because no product fits."""
    if all(result.columns[0].piece is None for result in search.pool.unlinked):
        return True
    shortest = max(search.ends[0], search.step or 0)
    for sub in search.subs:
        low = max(shortest, sub.block.product.changeover_time * (1 + 1e-9))
        there = sub.within(low, search.ends[1])
        if there.solve(0 * search.linking.rhs, None, []).is_feasible:
            return not search.conflict.any()
    return False


def why_no_cycle(search: CommonCycle) -> tuple[str, list[str]]:
    """The message and the conflict where no schedule makes anything, or all that must be made."""
    needed = [sub for sub in search.subs if not sub.drop_column]
    subs = needed or search.subs
    changeovers = [sub.block.product.changeover_time for sub in subs]
    longest = (min if needed else max)(sub.scenario.max_cycle_time for sub in subs)
    longest = min(longest, search.ends[1])
    if (least := sum(changeovers) if needed else min(changeovers)) >= longest:
        what = (
            "the changeovers of the products that must be made take"
            if needed
            else "the shortest changeover takes"
        )
        return f"{what} {days(least)}, which does not fit into a cycle of {days(longest)}", [
            "changeover_time"
        ]
    names = [
        f"product[{sub.name}].{name}"
        for sub in subs
        for name in _LIMITS
        if getattr(sub.scenario, name) not in (None, DEFAULTS[name])
    ]
    names += [full for sub in needed for _, full in sub.block.constraint_names if full != LINE]
    names += [
        link.name for link, blamed in zip(search.pool.links, search.conflict, strict=True) if blamed
    ]
    names += ["changeover_time"] * any(changeovers)
    names += ["cycle"] * (search.ends[0] == search.ends[1]) + ["cycle_step"] * bool(search.step)
    return f"no common cycle meets these together: {listed(names, 12)}", names
