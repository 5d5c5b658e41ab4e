"""Results in words and rounded numbers, the same in the terminal, the figures and the report."""

import math
import re

from ...formulation.cash_flows import CASH_FLOWS
from ...formulation.inputs.typed_numbers import DAYS_A_YEAR
from ...formulation.scenario import DECLARED, INPUTS, LIMITS, beyond_the_paper
from ..solution import CaseResult, Certificate, Evaluation, HeuristicResult, Solution
from .measure import COST, PROFIT, Measure, measure_of
from .symbols import as_words

_CASE_WORDS = {
    1: "credit ends during production",
    2: "credit ends after production",
    3: "credit outlasts the cycle",
}
_CASE_WORDS_AT_ONCE = _CASE_WORDS | {
    1: "credit ends before customers pay",
    2: "credit ends within the cycle",
}
"""Where each lot arrives at once, so that there is no production to speak of."""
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
_BINDING_WORDS_AT_ONCE = _BINDING_WORDS | dict.fromkeys(
    ["credit_ends_in_production", "credit_outlasts_production"],
    "credit ends just as customers start to pay",
)
_RULE_WORDS = {
    "price_covers_cost": "the rule that price covers unit cost",
    "demand_within_capacity": "the rule that demand stays within capacity",
    "given_price": "the price that goes with a given demand",
    "credit_ends_in_production": "the rule on how late credit ends in that case",
    "credit_outlasts_production": "the rule on how early credit ends in that case",
    "credit_ends_in_cycle": "the rule that credit ends within the cycle",
    "credit_outlasts_cycle": "the rule that credit outlasts the cycle",
    "fractions_sum_to_1": "the rule that the payment shares sum to 1",
    "shelf_life": "the shelf life",
} | {name: f"the {INPUTS[name].meaning.lower()}" for name in LIMITS}
_BOUND_WORDS = {
    "lb": "the lower bound on",
    "ub": "the upper bound on",
    "fixed": "the fixed value of",
}
_COMPONENT = re.compile(
    r"""
    (?P<name> [A-Za-z] (?: [\w\[\]] | \.(?=constraint) )* )  # cap, or mode_disjuncts[0].constraint
    (?: \. (?P<bound> lb | ub | fixed ) \b )?
    """,
    re.VERBOSE,
)
_DISJUNCT = re.compile(r"_disjuncts\[(\d+)\].*")
"""The end of the name that Pyomo gives to a constraint in one option of a Disjunction."""

_FLAT = 1e-13
"""An eigenvalue this small beside the most negative one is zero, up to rounding."""
_NO_GAP = 1e-12
"""A gap that is this small a share of profit is rounding."""
_ALL_SOLD = 1 - 1e-9
"""A fill rate from here up is 1, up to rounding."""


def in_words(text: str) -> str:
    """Text for a reader who never saw the model: its components' names are put into words.

    >>> in_words("cold_room, price.ub and mode_disjuncts[0].constraint[1]")
    'cold room, the upper bound on price and mode, option 1'
    """
    return _COMPONENT.sub(_component_in_words, text)


def _component_in_words(component: re.Match[str]) -> str:
    name = component["name"]
    words = _DISJUNCT.sub(lambda disjunct: f", option {int(disjunct[1]) + 1}", name)
    words = words.replace("_", " ")
    if bound := component["bound"]:
        return f"{_BOUND_WORDS[bound]} {words}"
    return _RULE_WORDS.get(name, words)


def arrives_at_once(result: Solution | Evaluation) -> bool:
    """Whether the production rate is infinite, and is not decided."""
    is_decided = "production_rate" in getattr(result, "decided", ())
    return result.scenario.production_rate == math.inf and not is_decided


def case_words(case: int, result: Solution | Evaluation) -> str:
    """What holds in a case, in terms that fit the result's scenario."""
    return (_CASE_WORDS_AT_ONCE if arrives_at_once(result) else _CASE_WORDS)[case]


def number(value: float | None, decimals: int = 2, digits: int = 3) -> str:
    """A number with thousands separators, and more decimals where needed to show `digits` digits.

    >>> number(14262.59), number(0.001234), number(1e-9), number(None)
    ('14,262.59', '0.00123', '1e-09', '-')
    """
    if value is None or math.isnan(value):
        return "-"
    if value == 0:
        return f"{0.0:.{decimals}f}"  # never -0.00
    if not 1e-6 <= abs(value) < 1e15:  # too many places to write out
        return f"{value:.{digits}g}"
    exponent = math.floor(math.log10(abs(value)))
    needed = digits - 1 - exponent
    return f"{float(value):,.{max(decimals, needed)}f}"


def price(value: float | None) -> str:
    """A price, to at least three decimals."""
    return number(value, decimals=3, digits=4)


def years(value: float | None) -> str:
    """A time in years, to at least five decimals."""
    return number(value, decimals=5, digits=4)


def days(value: float) -> str:
    """A time in years, as days."""
    return f"{number(value * DAYS_A_YEAR, decimals=1, digits=2)} days"


def second_order(solution: Solution) -> str:
    """What the reduced Hessian shows, if it was worked out."""
    eigenvalues = solution.reduced_hessian_eigenvalues
    if eigenvalues is None:
        return ""
    measure = measure_of(solution)
    is_strict = f"so this is a strict local {'maximum' if measure is PROFIT else 'minimum'}"
    if not eigenvalues:
        return f"The binding constraints leave no direction free, {is_strict}."
    if None in eigenvalues:
        return f"{measure.title} has no second derivatives at this policy."
    known = [value or 0.0 for value in eigenvalues]
    listed = ", ".join(f"{measure.of(value):.5g}" for value in known)
    is_flat = f"so {measure.noun} is flat, to second order, in some direction"
    verdict = is_flat if max(known) >= _FLAT * min(known) else is_strict
    noun = "eigenvalues" if len(known) > 1 else "eigenvalue"
    return f"The reduced Hessian has the {noun} {listed}, {verdict}."


def yearly_flows(result: Solution | Evaluation) -> list[tuple[str, float]]:
    """Each cash flow's label, and what it adds to a year's profit or, with no revenue, cost.

    Shortage shows only if it costs.
    """
    measure = measure_of(result)
    left_out_at_zero = ["shortage", "revenue"] if measure is COST else ["shortage"]
    flows = []
    for name, amount in result.annual_cash_flows.items():
        if amount or name not in left_out_at_zero:
            flows.append((_FLOW_WORDS[name], CASH_FLOWS[name] * amount))
    flows += [(as_words(name), amount) for name, amount in result.added_cash_flows.items()]
    return [(label, measure.of(amount)) for label, amount in flows]


def case_rows(solution: Solution) -> list[list[str]]:
    """Each case, then the heuristic: label, price, cycle time, profit or cost, remark."""
    measure = measure_of(solution)
    rows = []
    for case in solution.cases:
        label = f"{case.case}  {case_words(case.case, solution)}"
        rows.append([label, *_policy_cells(case, measure), _case_remark(case, solution)])
    if heuristic := solution.heuristic:
        remark = f"case {heuristic.case}" if heuristic.case else "none"
        rows.append(["The paper's heuristic", *_policy_cells(heuristic, measure), remark])
    return rows


def _policy_cells(result: CaseResult | HeuristicResult, measure: Measure) -> list[str]:
    return [price(result.price), years(result.cycle_time), number(measure.of(result.profit))]


def _case_remark(case: CaseResult, solution: Solution) -> str:
    if case.status == "optimal":
        is_best = case.case == solution.case and solution.solver != "heuristic"
        return "best" if is_best else ""
    return "no policy" if case.status == "infeasible" else case.status


def set_aside(solution: Solution) -> list[str]:
    """A sentence on each case of which some or all was set aside."""
    cases = [case for case in solution.cases if "set aside" in case.message]
    return [f"Case {case.case}: {case.message}." for case in cases]


def yearly_sales(result: Solution | Evaluation) -> float | None:
    """Units sold a year."""
    if result.units_sold is None or result.cycle_time is None:
        return None
    return result.units_sold / result.cycle_time


def sales(solution: Solution) -> str:
    """What customers buy, and what they would if none were turned away."""
    sold = yearly_sales(solution)
    fill_rate = solution.fill_rate
    if sold is None or fill_rate is None:
        return f"Demand is then {number(solution.demand, decimals=1)} units a year."
    bought = f"Customers then buy {number(sold, decimals=1)} units a year"
    if fill_rate < _ALL_SOLD:
        return f"{bought}, {fill_rate:.1%} of what they ask for; the rest is lost in shortages."
    return f"{bought}."


def no_advice(solution: Solution) -> str:
    """Why there is no policy to recommend."""
    if solution.status == "unprofitable":
        activity = "order" if arrives_at_once(solution) else "produce"
        return f"Unprofitable: {solution.message}, so it is better not to {activity}."
    if solution.status == "infeasible":
        return f"Infeasible: no policy is allowed; {in_words(solution.message)}."
    return f"Failed: no optimum can be vouched for; {solution.message}."


def what_binds(solution: Solution) -> str:
    """The constraints that hold the optimum where it is."""
    names = [_binding_words(solution).get(name) or in_words(name) for name in solution.binding]
    return f"Binding: {'; '.join(names)}." if names else "No limit binds."


def what_holds_it(solution: Solution) -> str:
    """The binding constraints as a sentence, with no name from the model."""
    parts = [
        _binding_words(solution).get(name) or f"a limit is reached: {in_words(name)}"
        for name in solution.binding
    ]
    return f"At this policy {'; '.join(parts)}." if parts else "No limit holds this policy back."


def _binding_words(solution: Solution) -> dict[str, str]:
    return _BINDING_WORDS_AT_ONCE if arrives_at_once(solution) else _BINDING_WORDS


def wider_terms(solution: Solution) -> list[str]:
    """A sentence on each way in which the scenario goes beyond the paper."""
    scenario = solution.scenario
    shape = scenario.deterioration_shape
    pace = "faster" if shape > 1 else "more slowly"
    origin = "arrived" if arrives_at_once(solution) else "was made"
    sentences = {
        "annualisation": (
            "Profit is the steady yearly income that is worth as much as repeating the cycle for "
            "ever."
        ),
        "customer_credit_period": (
            f"Customers pay {days(scenario.customer_credit_period)} after they get the goods, so "
            "revenue is worth less and debts stand longer."
        ),
        "backorder_cost": (
            f"Shortages are allowed, at {number(scenario.backorder_cost)} a year for each unit "
            f"that waits. {_planned_shortage(solution)}"
        ),
        "backlog_fraction": (
            f"In a shortage {100 * scenario.backlog_fraction:.6g}% of customers wait, and the "
            "other sales are lost."
        ),
        "lost_sale_cost": f"A lost sale costs {number(scenario.lost_sale_cost)} beyond its margin.",
        "deterioration_shape": (
            f"Goods spoil {pace} as they age, by Weibull's law with the shape {shape:g}."
        ),
        "shelf_life": (
            f"No unit is sold more than {days(scenario.shelf_life or 0)} after it {origin}."
        ),
    }
    return [
        sentences.get(name) or f"{DECLARED[name].meaning}: {getattr(scenario, name)}."
        for name in beyond_the_paper(scenario)
    ]


def _planned_shortage(solution: Solution) -> str:
    if not solution.case:
        return "There is no policy to advise."
    if not solution.stockout_time:
        return "None pays here."
    return f"Stock is out for the first {days(solution.stockout_time)} of each cycle."


def heuristic_remark(found: HeuristicResult) -> str:
    """How far the heuristic falls short of the optimum, or why it has no policy."""
    subject = f"The heuristic (step {found.step:g})" if found.step else "The heuristic"
    if found.profit is None:
        if not found.steps:
            return f"The heuristic was not run: {found.message.replace('_', ' ')}."
        if found.outside_cases:
            return f"{subject} found no policy: each case's peak lies outside that case."
        return f"{subject} found no policy: {in_words(found.message)}."
    if found.gap is None:
        return ""
    optimum = found.profit + found.gap
    relative_gap = found.gap / optimum
    if relative_gap < _NO_GAP:
        return f"{subject} reaches the optimum: its gap is 0."
    loss = number(found.gap, digits=2)
    percent = number(100 * relative_gap, digits=2)
    return f"{subject} falls short by {loss} a year, a gap of {percent}%."


def procurement_warning(result: Solution | Evaluation, way_out: str) -> str:
    """The warning that goes with every result under the paper's Eq. 10."""
    if result.scenario.procurement != "paper" or result.profit_if_lot_paid is None:
        return ""
    measure = measure_of(result)
    if_paid = number(measure.of(result.profit_if_lot_paid))
    return (
        "The paper's Eq. 10 does not pay for the goods. Once they are paid for, this policy "
        f"{measure.verb}s {if_paid} a year. For decisions use {way_out}."
    )


def certificate_remark(certificate: Certificate, measure: Measure) -> str:
    """What the global solver proved."""
    verdict = "Globally certified" if certificate.certified else "The answer is not certified"
    if certificate.bound is not None:
        finding = f"no policy {measure.does_better} than {number(measure.of(certificate.bound))}"
    elif certificate.certified:
        finding = "no policy is feasible"
    else:
        finding = "no bound was reached"
    if certificate.gap is not None:
        finding += f" (gap {certificate.gap:.1e})"
    if notes := "; ".join(certificate.notes):
        finding += f"; {notes}"
    return f"{verdict} by {certificate.solver}: {finding}."
