"""A Solution or an Evaluation on one screen."""

from itertools import zip_longest

from ...formulation.scenario import demand_is_given
from ..output import prose
from ..output.measure import measure_of
from ..output.prose import number
from ..solution import Evaluation, Solution, has_revenue
from .terminal import say, show_table

_MOST_LISTED = 12
"""Rows of shadow prices, or of added quantities. An extension may add any number of either."""


def show_solution(solution: Solution, with_inputs: bool) -> None:
    """The recommendation, the three cases, the cash flows and what to know about them.

    `with_inputs` adds the sensitivity of profit to each input.
    """
    _show_advice(solution)
    _show_cases(solution)
    if solution.case:
        _show_flows_in_two_columns(solution)
    _show_shadow_prices(solution)
    _show_additions(solution)
    if with_inputs and solution.sensitivities:
        _show_sensitivities(solution)
    say()
    _show_procurement_warning(solution)
    if solution.certificate:
        say(prose.certificate_remark(solution.certificate, measure_of(solution)))
    _show_last_line(solution)


def show_evaluation(result: Evaluation) -> None:
    """A given policy and its cash flows."""
    say(f"{_name_of(result)}: this policy is in {_case_in_words(result.case or 1, result)}")
    if result.violated:
        say(f"It is not allowed: it breaks {prose.in_words(', '.join(result.violated))}.")
    if "demand_within_capacity" in result.violated:
        say("Demand is above the production rate, so the figures below have no physical meaning.")
    _show_policy(result)
    _show_flows_by_cycle_and_year(result)
    if result.scenario.procurement == "paper":
        say()
    _show_procurement_warning(result)


def _name_of(result: Solution | Evaluation) -> str:
    return result.scenario.name or "scenario"


def _case_in_words(case: int, result: Solution | Evaluation) -> str:
    return f"case {case} ({prose.case_words(case, result)})"


def _show_advice(solution: Solution) -> None:
    """The policy, or why there is none."""
    name = _name_of(solution)
    if solution.status != "optimal":
        say(f"{name}. {prose.no_advice(solution)}")
    if solution.conflict:
        show_table(None, [["In conflict", ", ".join(solution.conflict)]], "ll")
    if solution.case:
        whose = "the heuristic's" if solution.solver == "heuristic" else "the best"
        say(f"{name}: {whose} policy is in {_case_in_words(solution.case, solution)}")
        _show_policy(solution)


def _show_policy(result: Solution | Evaluation) -> None:
    """The decisions and the profit on the left, and the quantities that follow on the right."""
    price = f"{prose.price(result.price)} a unit"
    if demand_is_given(result.scenario):
        price += ", given" if has_revenue(result) else ", for interest only"
    demand = f"{number(result.demand, 1)} units a year"
    rows = [["Price", price, "Demand", demand]]

    cycle = _in_years_and_days(result.cycle_time or 0)
    production_time = result.production_time
    supply = f"made in {prose.days(production_time)}" if production_time else "arriving at once"
    rows.append(["Cycle time", cycle, "Lot", f"{number(result.lot_size, 1)} units, {supply}"])

    if result.stockout_time:
        sold = f"{number(prose.yearly_sales(result), 1)} units a year"
        if result.fill_rate is not None:
            sold += f"; fill rate {result.fill_rate:.1%}"
        rows.append(["Stockout", _in_years_and_days(result.stockout_time), "Sold", sold])

    spoiled = number(result.units_spoiled, 1, 2)
    stock = f"peak {number(result.peak_stock, 1)}; {spoiled} spoil a cycle"
    measure = measure_of(result)
    rows.append([measure.title, f"{number(measure.of(result.profit))} a year", "Stock", stock])
    show_table(None, rows, "llll")


def _in_years_and_days(years: float) -> str:
    return f"{prose.years(years)} years ({prose.days(years)})"


def _show_cases(solution: Solution) -> None:
    """The best of each case, and the heuristic's answer."""
    say()
    header = ["Case", "Price", "Cycle (yr)", f"{measure_of(solution).title} a year", ""]
    show_table(header, prose.case_rows(solution), "lrrrl")
    for remark in prose.set_aside(solution):
        say(remark)
    if solution.heuristic:
        remark = prose.heuristic_remark(solution.heuristic)
        if remark:
            say(remark)


def _show_flows_in_two_columns(solution: Solution) -> None:
    flows = [[label, number(flow)] for label, flow in prose.yearly_flows(solution)]
    half = (len(flows) + 1) // 2
    side_by_side = zip_longest(flows[:half], flows[half:], fillvalue=["", ""])
    rows = [[*left, "", *right] for left, right in side_by_side]
    say()
    show_table(
        ["Cash flows" if has_revenue(solution) else "Costs", "A year", "", "", "A year"],
        rows,
        "lrllr",
    )


def _show_flows_by_cycle_and_year(result: Evaluation) -> None:
    years = _years_in_a_cycle(result)
    measure = measure_of(result)
    flows = [*prose.yearly_flows(result), (measure.title, measure.of(result.profit))]
    rows = [[label, number(flow * years), number(flow)] for label, flow in flows]
    say()
    show_table(["Present value", "A cycle", "A year"], rows, "lrr")


def _years_in_a_cycle(result: Evaluation) -> float:
    """What a cycle's cash flows were divided by to give a year's: T, or the annuity factor.

    The result does not hold it, so it is read from the ordering cost. T is the fallback.
    """
    ratio = result.cash_flows["ordering"] / (result.annual_cash_flows["ordering"] or 1)
    return ratio or result.cycle_time


def _show_shadow_prices(solution: Solution) -> None:
    """Those that bind come first. Every scenario has a max_cycle_time, so its 0 is left out."""
    rates = solution.shadow_prices
    binding = [name for name in rates if rates[name]]
    slack = [name for name in rates if not rates[name] and name != "max_cycle_time"]
    rows = [[name, number(rates[name], 2, 5)] for name in binding + slack]
    gain = measure_of(solution).gain
    _show_first_rows(["Shadow price of", f"{gain} a year, per unit loosened"], rows)


def _show_additions(solution: Solution) -> None:
    """Decided inputs, and the variables, expressions and branches that extensions add."""
    levels = solution.variables | solution.expressions
    rows = [[name, f"{level:.6g}"] for name, level in levels.items()]
    _show_first_rows(["Added", "Value"], rows)
    if solution.branches:
        say()
        say(f"The best branch: {prose.in_words('; '.join(solution.branches))}.")


def _show_first_rows(header: list[str], rows: list[list[str]]) -> None:
    """A table of names and numbers, cut short if it is long. With no rows, nothing."""
    if not rows:
        return
    say()
    show_table(header, rows[:_MOST_LISTED], "lr")
    if len(rows) > _MOST_LISTED:
        say(f"... and {len(rows) - _MOST_LISTED} more; --json has them all.")


def _show_sensitivities(solution: Solution) -> None:
    inputs = vars(solution.scenario) | solution.parameters
    measure = measure_of(solution)
    rows = []
    for name in solution.sensitivities:
        slope = measure.of(solution.sensitivities[name])
        elasticity = measure.of(solution.elasticities[name])
        rows.append([name, f"{inputs[name]:g}", number(slope, 2, 5), number(elasticity, 4, 2)])
    say()
    show_table(["Input", "Value", f"{measure.title} per unit of it", "Elasticity"], rows, "lrrr")
    say()
    say(prose.second_order(solution))


def _show_procurement_warning(result: Solution | Evaluation) -> None:
    if warning := prose.procurement_warning(result, "--set procurement=lot"):
        say(warning)


def _show_last_line(solution: Solution) -> None:
    """What binds, then the solver and its effort."""
    is_optimised = solution.case and solution.solver != "heuristic"
    binding = prose.what_binds(solution) if is_optimised else ""
    solver = f"Solver: {solution.solver} {solution.solver_version}".strip()
    iterations = "" if solution.iterations is None else f"{solution.iterations:,} iterations, "
    say(f"{binding} {solver}, {iterations}{solution.solve_time:.2f} s.".strip())
