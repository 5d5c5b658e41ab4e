"""Results in words and rounded numbers, the same in the terminal, the figures and the report."""

import math
import re

from ...formulation.cash_flows import CASH_FLOWS
from ...formulation.inputs.typed_numbers import DAYS_A_YEAR
from ...formulation.scenario import DECLARED, INPUTS, LIMITS, beyond_the_paper
from ..solution import Certificate, Evaluation, HeuristicResult, Solution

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
_RULE_WORDS = {
    "price_covers_cost": "the rule that price covers unit cost",
    "demand_within_capacity": "the rule that demand stays within capacity",
    "credit_ends_in_production": "the rule that credit ends during production",
    "credit_outlasts_production": "the rule that credit outlasts production",
    "credit_ends_in_cycle": "the rule that credit ends within the cycle",
    "credit_outlasts_cycle": "the rule that credit outlasts the cycle",
    "fractions_sum_to_1": "the rule that the payment shares sum to 1",
    "shelf_life": "the shelf life",
} | {name: f"the {INPUTS[name].meaning.lower()}" for name in LIMITS}
_END_WORDS = {"lb": "the lower bound on", "ub": "the upper bound on", "fixed": "the fixed value of"}


def in_words(text: str) -> str:
    """Text for a reader who never saw the model: its components' names are put into words."""

    def phrase(found: re.Match[str]) -> str:
        name, end = found[1], found[2]
        plain = re.sub(r"_disjuncts\[(\d+)\].*", lambda n: f", option {int(n[1]) + 1}", name)
        plain = plain.replace("_", " ")
        return f"{_END_WORDS[end]} {plain}" if end else _RULE_WORDS.get(name, plain)

    return re.sub(r"([A-Za-z](?:[\w\[\]]|\.(?=constraint))*)(?:\.(lb|ub|fixed)\b)?", phrase, text)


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


def second_order(solution: Solution) -> str:
    """What the reduced Hessian shows, if it was worked out."""
    if (eigenvalues := solution.reduced_hessian_eigenvalues) is None:
        return ""
    if not eigenvalues:
        return "The binding constraints leave no direction free, so this is a strict local maximum."
    if None in eigenvalues:
        return "Profit has no second derivatives at this policy."
    known = [value or 0.0 for value in eigenvalues]
    listed = ", ".join(f"{value:.5g}" for value in known)
    verdict = "so this is a strict local maximum"
    if max(known) >= 1e-13 * min(known):
        verdict = "so profit is flat, to second order, in some direction"
    name = "eigenvalues" if len(known) > 1 else "eigenvalue"
    return f"The reduced Hessian has the {name} {listed}, {verdict}."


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


def set_aside(solution: Solution) -> list[str]:
    """A sentence on each case of which some or all was set aside."""
    return [f"Case {c.case}: {c.message}." for c in solution.cases if "set aside" in c.message]


def yearly_sales(result: Solution | Evaluation) -> float | None:
    """Units sold a year."""
    if result.units_sold is None or result.cycle_time is None:
        return None
    return result.units_sold / result.cycle_time


def sales(solution: Solution) -> str:
    """What customers buy, and what they would if none were turned away."""
    sold, share = yearly_sales(solution), solution.fill_rate
    if sold is None or share is None:
        return f"Demand is then {number(solution.demand, 1)} units a year."
    lost = f", {share:.1%} of what they ask for; the rest is lost in shortages" * (share < 1 - 1e-9)
    return f"Customers then buy {number(sold, 1)} units a year{lost}."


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


def what_holds_it(solution: Solution) -> str:
    """The same as a sentence, with no name from the model."""
    parts = [
        _BINDING_WORDS.get(name) or f"a limit is reached: {in_words(name)}"
        for name in solution.binding
    ]
    return f"At this policy {'; '.join(parts)}." if parts else "No limit holds this policy back."


def wider_terms(solution: Solution) -> list[str]:
    """A sentence on each way in which the scenario goes beyond the paper."""
    s, wait = solution.scenario, solution.stockout_time
    short = f"Stock is out for the first {days(wait)} of each cycle" if wait else "None pays here"
    pace = "faster" if s.deterioration_shape > 1 else "more slowly"
    sentences = {
        "annualisation": "Profit is the steady yearly income that is worth as much as repeating "
        "the cycle for ever.",
        "customer_credit_period": f"Customers pay {days(s.customer_credit_period)} after they get "
        "the goods, so revenue is worth less and debts stand longer.",
        "backorder_cost": f"Shortages are allowed, at {number(s.backorder_cost)} a year for each "
        f"unit that waits. {short if solution.case else 'There is no policy to advise'}.",
        "backlog_fraction": f"In a shortage {100 * s.backlog_fraction:.6g}% of customers wait, and "
        "the other sales are lost.",
        "lost_sale_cost": f"A lost sale costs {number(s.lost_sale_cost)} beyond its margin.",
        "deterioration_shape": f"Goods spoil {pace} as they "
        f"age, by Weibull's law with the shape {s.deterioration_shape:g}.",
        "shelf_life": f"No unit is sold more than {days(s.shelf_life or 0)} after it was made.",
    }
    return [
        sentences.get(n) or f"{DECLARED[n].meaning}: {getattr(s, n)}." for n in beyond_the_paper(s)
    ]


def heuristic_remark(found: HeuristicResult) -> str:
    """How the heuristic did."""
    subject = f"The heuristic (step {found.step:g})" if found.step else "The heuristic"
    if found.profit is None:
        if not found.steps:
            return f"The heuristic was not run: {found.message}."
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
