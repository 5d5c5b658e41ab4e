"""Results in words and rounded numbers, the same in the terminal, the figures and the report."""

import math

from ..formulation.cash_flows import CASH_FLOWS
from ..formulation.typed_numbers import DAYS_A_YEAR
from .solution import Certificate, Evaluation, HeuristicResult, Solution

CASE_WORDS = {
    1: "credit ends during production",
    2: "credit ends after production",
    3: "credit outlasts the cycle",
}
_FLOW_WORDS = {
    "revenue": "Revenue",
    "ordering": "Ordering",
    "procurement": "Procurement",
    "holding": "Holding",
    "interest_cost": "Interest charged",
    "interest_income": "Interest earned",
    "shortage": "Shortage",
}
_BINDING_WORDS = {
    "price_covers_cost": "the price is at unit cost",
    "demand_within_capacity": "demand is at capacity, so production never stops",
    "credit_ends_in_production": "production ends just as credit does",
    "credit_outlasts_production": "production ends just as credit does",
    "credit_ends_in_cycle": "the cycle ends just as credit does",
    "credit_outlasts_cycle": "the cycle ends just as credit does",
}


def number(value: float | None, decimals: int = 2, digits: int = 3) -> str:
    """With thousands separators, and more decimals where needed to show `digits` digits."""
    if value is None or math.isnan(value):
        return "-"
    if value and not 1e-6 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    needed = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value + 0.0:,.{max(decimals, needed)}f}"


def price(value: float | None) -> str:
    """A price."""
    return number(value, 3, 4)


def years(value: float | None) -> str:
    """A time in years."""
    return number(value, 5, 4)


def days(value: float) -> str:
    """A time in years, as days."""
    return f"{number(value * DAYS_A_YEAR, 1, 2)} days"


def yearly_flows(result: Solution | Evaluation) -> list[tuple[str, float]]:
    """Each cash flow's label and what it adds to annual profit."""
    flows = [
        (_FLOW_WORDS[n], CASH_FLOWS[n] * flow)
        for n, flow in result.annual_cash_flows.items()
        if flow or n != "shortage"
    ]
    return [*flows, *result.added_cash_flows.items()]


def case_rows(solution: Solution) -> list[list[str]]:
    """Each case, then the heuristic: label, price, cycle time, profit, remark."""
    rows = []
    for case in solution.cases:
        is_best = case.case == solution.case and solution.solver != "heuristic"
        remark = {"optimal": "best" * is_best, "infeasible": "no policy"}.get(
            case.status, case.status
        )
        figures = [price(case.price), years(case.cycle_time), number(case.profit)]
        rows.append([f"{case.case}  {CASE_WORDS[case.case]}", *figures, remark])
    if found := solution.heuristic:
        figures = [price(found.price), years(found.cycle_time), number(found.profit)]
        rows.append(
            ["The paper's heuristic", *figures, f"case {found.case}" if found.case else "none"]
        )
    return rows


def no_advice(solution: Solution) -> str:
    """Why there is no policy to recommend."""
    lead = {
        "unprofitable": "Unprofitable",
        "infeasible": "Infeasible: no policy is allowed",
        "failed": "Failed: no optimum can be vouched for",
    }[solution.status]
    if solution.status == "unprofitable":
        return f"{lead}: {solution.message}, so it is better not to produce."
    return f"{lead}; {solution.message}."


def what_binds(solution: Solution) -> str:
    """The constraints that hold the optimum where it is."""
    names = [_BINDING_WORDS.get(name, name) for name in solution.binding]
    return f"Binding: {'; '.join(names)}." if names else "No limit binds."


def heuristic_remark(found: HeuristicResult) -> str:
    """How the heuristic did."""
    subject = f"The heuristic (step {found.step:g})" if found.step else "The heuristic"
    if found.profit is None:
        if found.outside_cases:
            return f"{subject} found no policy: each case's peak lies outside that case."
        return f"{subject} found no policy: {found.message}."
    if found.gap is None:
        return ""
    share = found.gap / (found.profit + found.gap)
    if share < 1e-12:
        return f"{subject} reaches the optimum: its gap is 0."
    loss, percent = number(found.gap, 2, 2), number(100 * share, 2, 2)
    return f"{subject} falls short by {loss} a year, a gap of {percent}%."


def procurement_warning(result: Solution | Evaluation, way_out: str) -> str:
    """The warning that goes with every result under the paper's Eq. 10."""
    if result.scenario.procurement != "paper" or result.profit_if_lot_paid is None:
        return ""
    return (
        "The paper's Eq. 10 does not pay for the goods. Once they are paid for, this policy earns "
        f"{number(result.profit_if_lot_paid)} a year. For decisions use {way_out}."
    )


def certificate_remark(certificate: Certificate) -> str:
    """What the global solver proved."""
    verdict, notes = (
        "not " * (not certificate.certified) + "certified",
        "; ".join(certificate.notes),
    )
    if certificate.bound is None:
        bound = "no policy is feasible" if certificate.certified else "no bound was reached"
    else:
        bound = f"no policy earns more than {number(certificate.bound)}"
    gap = "" if certificate.gap is None else f" (gap {certificate.gap:.1e})"
    return f"Globally {verdict} by {certificate.solver}: {bound}{gap}{notes and '; '}{notes}."
