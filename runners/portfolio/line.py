"""One production line: the economic lot scheduling problem, with a common cycle.

`common_cycle` does the search. Here are the options that hold the cycle, the schedule that is
reported, and the reasons that are given where a product, or every product, does not fit.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...formulation.inputs.errors import InputError, listed, shown
from ...formulation.inputs.typed_numbers import read_number
from ...formulation.scenario import DEFAULTS, LONGEST_CYCLE
from ..output.prose import number
from ..run import Run
from .branch_and_price import Outcome
from .common_cycle import SHORTEST_CYCLE, TIME_ROUNDING, CommonCycle
from .conclusion import AT_LIMIT, ProfitUnder, conclude, no_plan
from .modelling.decomposition import LINE
from .modelling.working_time import WorkingDay
from .policies import own_conflict, solution_of
from .result import Portfolio
from .subproblem import Subproblem, profit_of

_LIMITS_ON_THE_CYCLE = ("shelf_life", "min_cycle_time", "max_cycle_time", "max_lot_size")
_LEAST_IDLE = 1e-8
"""Of the cycle. Less idle time is only the solver's tolerance on a line that is full."""
_MOST_NAMED = 12
"""Of the limits in a conflict's message."""


class Line(NamedTuple):
    """When the line runs, and what its cycle is held to, in years. With neither, that is free."""

    day: WorkingDay
    cycle: float | None
    step: float | None


def read_line(
    one_line: bool,
    cycle: str | float | None,
    step: str | float | None,
    hours_a_day: str | float | None,
) -> Line | None:
    """The options of the line, checked. None if the products do not share one.

    >>> read_line(True, cycle="73 days", step=None, hours_a_day=8)
    Line(day=WorkingDay(hours=8.0), cycle=0.2, step=None)
    """
    if not one_line:
        options = {"--cycle": cycle, "--cycle-step": step, "--hours-a-day": hours_a_day}
        if given := [flag for flag, value in options.items() if value is not None]:
            raise InputError(f"{given[0]} is for one line; add --one-line")
        return None
    day = WorkingDay.of(hours_a_day)
    line = Line(day, _read_time("cycle", cycle), _read_time("cycle_step", step))
    if cycle is not None and step is not None:
        raise InputError("give --cycle or --cycle-step, not both")
    return line


def _read_time(name: str, given: str | float | None) -> float | None:
    """One option, in years."""
    if given is None:
        return None
    try:
        years = read_number(given, "time")
    except ValueError as error:
        raise InputError(f"{name} = {shown(given)}: {error}") from None
    has_no_unit = isinstance(given, str) and not given.strip()[-1].isalpha()
    may_mean_days = has_no_unit and years >= 1
    if may_mean_days or not SHORTEST_CYCLE <= years <= LONGEST_CYCLE:
        raise InputError(f'{name} = {shown(given)}: give a time with its unit, as in "7 days"')
    return years


def solve_line(
    independent: Outcome, line: Line, run: Run, echo: pd.DataFrame, profit_under: ProfitUnder
) -> Portfolio:
    """The best schedule, from the optimum with independent cycles. The rest is for `conclude`."""
    search = CommonCycle(independent, fixed=line.cycle, step=line.step)
    search.solve()
    if not search.cycle or search.profit <= search.pool.floor:
        return _without_a_schedule(search, line.day, echo)
    free = None
    if line.cycle or line.step:
        free = CommonCycle(independent)
        free.solve()
    why_dropped = partial(_why_off_the_line, search=search, day=line.day)
    # The plan is not refined, since the products must keep one cycle to the last digit.
    result = conclude(_outcome_of(search), run, echo, profit_under, why_dropped)
    if result.profit is None:
        return result
    result = _with_schedule(result, search, line.day)
    return _with_free_cycle(result, free) if free else result


# A schedule


def _outcome_of(search: CommonCycle) -> Outcome:
    """A search's best plan, with the subproblems that it solves: those charged for their ties."""
    best = search.best
    cycle = search.cycle
    assert best and cycle
    pairs = zip(search.subproblems, best.tie_multipliers, strict=True)
    charged = [subproblem.with_tie_charge(multiplier, cycle) for subproblem, multiplier in pairs]
    duals = best.duals * search.linking.active(best.plan) if search.has_multipliers else None
    return Outcome(
        pool=search.pool,
        linking=search.linking,
        subproblems=charged,
        plan=best.plan,
        profit=profit_of(best.plan),
        duals=duals,
        bound=search.bound,
        is_proved=search.is_proved,
        is_slack=False,
        conflict=search.conflict,
        fault=search.fault,
    )


def _with_schedule(result: Portfolio, search: CommonCycle, day: WorkingDay) -> Portfolio:
    """The products run in the table's order, each straight after its changeover."""
    cycle = search.cycle
    assert cycle and result.profit is not None
    changeovers = np.array([_changeover_of(subproblem) for subproblem in search.subproblems])
    run_times = result.products["production_time"].to_numpy(float)  # NaN for a dropped product
    run_ends = np.where(np.isnan(run_times), np.nan, np.nancumsum(run_times + changeovers))
    idle_time = cycle - np.nanmax(run_ends)
    line_year_value = result.shadow_prices.get(LINE)
    return replace(
        result,
        cycle_time=cycle,
        idle_time=float(idle_time) if idle_time > _LEAST_IDLE * cycle else 0.0,
        line_hour_value=None if line_year_value is None else line_year_value / day.hours_a_year,
        hours_a_day=day.hours,
        profit_if_independent=max(search.independent.bound, result.profit),
        products=result.products.assign(run_start=run_ends - run_times, run_end=run_ends),
        _changeovers=changeovers.tolist(),
    )


def _with_free_cycle(result: Portfolio, free: CommonCycle) -> Portfolio:
    """The result for a cycle that is held, with what a free one would earn."""
    assert result.profit is not None
    warnings = list(result.warnings)
    if not free.is_proved:
        warnings.append(
            "the best free cycle was not proved, so the cycle may cost more than stated"
        )
    return replace(result, profit_if_cycle_free=max(free.profit, result.profit), warnings=warnings)


def _why_off_the_line(subproblem: Subproblem, search: CommonCycle, day: WorkingDay) -> str:
    """Why a product that earns on its own is dropped; empty if it is only crowded out."""
    cycle = search.cycle
    assert search.best and cycle
    the_cycle = f"the common cycle of {day.in_words(cycle)}"
    changeover = _changeover_of(subproblem)
    if changeover >= cycle:
        return f"its changeover_time of {day.in_words(changeover)} does not fit into {the_cycle}"

    at_cycle = subproblem.with_cycle_between(cycle, cycle)
    if not at_cycle.pieces:
        limit = "max" if cycle > subproblem.scenario.max_cycle_time else "min"
        return f"its {limit}_cycle_time does not allow {the_cycle}"
    alone = at_cycle.solve(np.zeros(len(search.pool.links)))
    if not alone.is_feasible:
        names = [name for name in own_conflict(at_cycle) if not name.endswith("_cycle_time")]
        return f"its limits do not allow {the_cycle}: {', '.join(names)}"
    column = alone.best_made
    if column is None or column.profit <= 0:
        return f"it earns nothing at {the_cycle}"
    for name in solution_of(at_cycle, column, duals=None, status="").binding:
        if name in ("shelf_life", "max_lot_size"):
            return (
                f"at {the_cycle} its {name} makes it take too much of the line, or of a shared "
                "limit"
            )

    is_line = [link.name == LINE for link in search.pool.links]
    busy_time = search.linking.activity(search.best.plan)[np.flatnonzero(is_line)].sum() * cycle
    if changeover and busy_time + changeover > cycle * (1 - TIME_ROUNDING):
        return (
            f"its changeover_time of {number(changeover * day.hours_a_year, 1)} hours and its run "
            f"fit into {the_cycle} only at a greater loss to the others"
        )
    return ""


# No schedule


def _without_a_schedule(search: CommonCycle, day: WorkingDay, echo: pd.DataFrame) -> Portfolio:
    """The result where the search found no schedule that makes something and earns."""
    pool = search.pool
    if not search.is_proved:
        message = f"no schedule was found, nor ruled out: {search.fault or AT_LIMIT}"
        return no_plan(pool, echo, "failed", message)
    if _is_only_unprofitable(search):
        return no_plan(pool, echo, "unprofitable", "no schedule earns more than zero")
    if message := _why_changeovers_do_not_fit(search, day):
        return no_plan(pool, echo, "infeasible", message, ["changeover_time"])
    conflict = _limits_in_play(search)
    message = f"no common cycle meets these together: {listed(conflict, _MOST_NAMED)}"
    return no_plan(pool, echo, "infeasible", message, conflict)


def _is_only_unprofitable(search: CommonCycle) -> bool:
    """Whether no schedule is advised for want of profit, and not because no product fits."""
    if search.best is None:
        return False
    makes_something = search.cycle is not None
    none_earns_apart = not any(column.is_made for column in search.pool.unlinked_plan)
    if makes_something or none_earns_apart:
        return True
    some_fit = any(_fits_alone(subproblem, search) for subproblem in search.subproblems)
    return some_fit and not search.conflict.any()


def _fits_alone(subproblem: Subproblem, search: CommonCycle) -> bool:
    """Whether a product has a policy at some allowed cycle that is longer than its changeover."""
    past_changeover = _changeover_of(subproblem) * (1 + TIME_ROUNDING)
    shortest = max(search.shortest, search.step or 0, past_changeover)
    allowed = subproblem.with_cycle_between(shortest, search.longest)
    return allowed.solve(np.zeros(len(search.pool.links))).is_feasible


def _why_changeovers_do_not_fit(search: CommonCycle, day: WorkingDay) -> str:
    """The message if changeovers alone fill the longest cycle; else empty."""
    if needed := _needed(search):
        what = "the changeovers of the products that must be made take"
        least_time = sum(_changeover_of(subproblem) for subproblem in needed)
        longest = min(subproblem.scenario.max_cycle_time for subproblem in needed)
    else:
        what = "the shortest changeover takes"
        least_time = min(_changeover_of(subproblem) for subproblem in search.subproblems)
        longest = max(subproblem.scenario.max_cycle_time for subproblem in search.subproblems)
    longest = min(longest, search.longest)
    if least_time < longest:
        return ""
    return (
        f"{what} {day.in_words(least_time)}, which does not fit into a cycle of "
        f"{day.in_words(longest)}"
    )


def _limits_in_play(search: CommonCycle) -> list[str]:
    """The names of all that restricts the cycle of the products that must be made, or of all."""
    needed = _needed(search)
    concerned = needed or search.subproblems
    names = [
        f"product[{subproblem.name}].{limit}"
        for subproblem in concerned
        for limit in _LIMITS_ON_THE_CYCLE
        if getattr(subproblem.scenario, limit) not in (None, DEFAULTS[limit])
    ]
    for subproblem in needed:
        own = [name.in_portfolio for name in subproblem.block.constraint_names]
        names += [name for name in own if name != LINE]
    names += [search.pool.links[k].name for k in np.flatnonzero(search.conflict)]
    if any(_changeover_of(subproblem) for subproblem in concerned):
        names.append("changeover_time")
    if search.shortest == search.longest:
        names.append("cycle")
    if search.step:
        names.append("cycle_step")
    return names


def _needed(search: CommonCycle) -> list[Subproblem]:
    """The products that cannot be dropped."""
    return [subproblem for subproblem in search.subproblems if subproblem.drop_column is None]


def _changeover_of(subproblem: Subproblem) -> float:
    return subproblem.block.product.changeover_time
