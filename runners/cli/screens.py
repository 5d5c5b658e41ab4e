"""A Solution or an Evaluation on one screen."""

from ..output import prose
from ..output.prose import number
from ..solution import Evaluation, Solution
from .terminal import say, show_table

_MOST_LISTED = 12


def show_solution(solution: Solution, with_inputs: bool) -> None:
    """The recommendation, the three cases, the cash flows and what to know about them."""
    name = solution.scenario.name or "scenario"
    if solution.status != "optimal":
        say(f"{name}. {prose.no_advice(solution)}")
    if solution.case:
        whose = "the heuristic's" if solution.solver == "heuristic" else "the best"
        say(
            f"{name}: {whose} policy is in case {solution.case} ({prose.CASE_WORDS[solution.case]})"
        )
        _show_policy(solution)
    say()
    show_table(
        ["Case", "Price", "Cycle (yr)", "Profit a year", ""], prose.case_rows(solution), "lrrrl"
    )
    for remark in prose.set_aside(solution):
        say(remark)
    if solution.heuristic and (remark := prose.heuristic_remark(solution.heuristic)):
        say(remark)
    if solution.case:
        say()
        _show_flows(solution)
    if priced := {
        name: rate
        for name, rate in solution.shadow_prices.items()
        if rate or name != "max_cycle_time"
    }:
        rows = sorted(priced.items(), key=lambda item: not item[1])
        _show_some(
            ["Shadow price of", "Profit a year, per unit loosened"],
            [[n, number(r, 2, 5)] for n, r in rows],
        )
    if levels := solution.variables | solution.expressions:
        _show_some(["Added", "Value"], [[name, f"{level:.6g}"] for name, level in levels.items()])
    if solution.branches:
        say()
        say(f"The best branch: {'; '.join(solution.branches)}.")
    if with_inputs and solution.sensitivities:
        say()
        rows_of_inputs = [
            [
                n,
                f"{(vars(solution.scenario) | solution.parameters)[n]:g}",
                number(slope, 2, 5),
                number(solution.elasticities[n], 4, 2),
            ]
            for n, slope in solution.sensitivities.items()
        ]
        show_table(
            ["Input", "Value", "Profit per unit of it", "Elasticity"], rows_of_inputs, "lrrr"
        )
        say()
        say(prose.second_order(solution))
    say()
    _show_procurement_warning(solution)
    if solution.certificate:
        say(prose.certificate_remark(solution.certificate))
    steps = "" if solution.iterations is None else f"{solution.iterations:,} iterations, "
    solver = f"Solver: {solution.solver} {solution.solver_version}".strip()
    binds = prose.what_binds(solution) if solution.case and solution.solver != "heuristic" else ""
    say(f"{binds} {solver}, {steps}{solution.solve_time:.2f} s.".strip())


def show_evaluation(result: Evaluation) -> None:
    """A given policy and its cash flows."""
    name, case = result.scenario.name or "scenario", result.case or 1
    say(f"{name}: this policy is in case {case} ({prose.CASE_WORDS[case]})")
    if result.violated:
        say(f"It is not allowed: it breaks {', '.join(result.violated)}.")
    if "demand_within_capacity" in result.violated:
        say("Demand is above the production rate, so the figures below have no physical meaning.")
    _show_policy(result)
    say()
    flows = prose.yearly_flows(result)
    years = (
        result.cash_flows["ordering"] / (result.annual_cash_flows["ordering"] or 1)
        or result.cycle_time
    )
    rows = [
        [label, number(flow * years), number(flow)]
        for label, flow in [*flows, ("Profit", result.profit)]
    ]
    show_table(["Present value", "A cycle", "A year"], rows, "lrr")
    if result.scenario.procurement == "paper":
        say()
    _show_procurement_warning(result)


def _show_policy(result: Solution | Evaluation) -> None:
    cycle, stop = result.cycle_time or 0, result.production_time or 0
    spoiled = number(result.units_spoiled, 1, 2)
    rows = [
        [
            "Price",
            f"{prose.price(result.price)} a unit",
            "Demand",
            f"{number(result.demand, 1)} units a year",
        ],
        [
            "Cycle time",
            f"{prose.years(cycle)} years ({prose.days(cycle)})",
            "Lot",
            f"{number(result.lot_size, 1)} units, "
            + ("arriving at once" if stop == 0 else f"made in {prose.days(stop)}"),
        ],
        [
            "Profit",
            f"{number(result.profit)} a year",
            "Stock",
            f"peak {number(result.peak_stock, 1)}; {spoiled} spoil a cycle",
        ],
    ]
    if result.stockout_time:
        waiting = f"{prose.years(result.stockout_time)} years ({prose.days(result.stockout_time)})"
        sold = f"{number(prose.yearly_sales(result), 1)} units a year"
        share = "" if result.fill_rate is None else f"; fill rate {result.fill_rate:.1%}"
        rows.insert(2, ["Stockout", waiting, "Sold", sold + share])
    show_table(None, rows, "llll")


def _show_flows(solution: Solution) -> None:
    cells = [[label, number(flow)] for label, flow in prose.yearly_flows(solution)]
    half = (len(cells) + 1) // 2
    rows = [
        [*left, "", *right]
        for left, right in zip(cells[:half], [*cells[half:], ["", ""]], strict=False)
    ]
    show_table(["Cash flows", "A year", "", "", "A year"], rows, "lrllr")


def _show_some(header: list[str], rows: list[list[str]]) -> None:
    say()
    show_table(header, rows[:_MOST_LISTED], "lr")
    if len(rows) > _MOST_LISTED:
        say(f"... and {len(rows) - _MOST_LISTED} more; --json has them all.")


def _show_procurement_warning(result: Solution | Evaluation) -> None:
    if warning := prose.procurement_warning(result, "--set procurement=lot"):
        say(warning)
