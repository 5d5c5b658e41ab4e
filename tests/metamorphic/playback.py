"""An answer's cycle, stepped through time by SciPy from the definitions in docs/laws.md.

Only the inputs, the laws and the policy are read from the answer's model.
"""

import math
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from pyomo.environ import value
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize_scalar
from scipy.special import exprel

from acc_epq.formulation.laws.statement import Laws
from acc_epq.formulation.scenario import INPUTS

TOTALS = ("units_sold", "units_spoiled", "stock_years", "holding", "revenue", "owed", "banked")


def play_back(answer):
    """The lot, peak, spoilage and cash flows that the answer's policy leads to."""
    cycle = Cycle(answer)
    s, wait = cycle.inputs, answer.stockout_time
    made, rising, peak_before = cycle.step(cycle.ages_between(0, cycle.stop), s.production_rate)
    needed, falling, peak_after = cycle.step(cycle.ages_between(cycle.stop, cycle.span)[::-1], 0)
    integrals = [f"integral {number}" for number in range(len(cycle.integrals))]
    totals = dict(zip([*TOTALS, *integrals], cycle.clear_backlog() + rising - falling, strict=True))
    has_revenue = s.price_sensitivity or s.max_price
    if math.isinf(s.production_rate):
        lot = cycle.backlog + needed
    else:  # if production stops at the right time, it has made just what is then needed
        lot = s.production_rate * answer.production_time + needed - made
    terms = sum(share * math.exp(-s.discount_rate * due) for share, due in cycle.payments)
    billed = totals["stock_years"] if s.procurement == "paper" else lot
    flows = {
        "revenue": totals["revenue"] if has_revenue else 0,
        "ordering": s.order_cost * math.exp(s.discount_rate * s.advance_lead_time),
        "procurement": s.unit_cost * billed * terms,
        "holding": totals["holding"],
        "interest_cost": s.unit_cost * s.interest_charged * totals["owed"],
        "interest_income": s.credit_fraction * s.interest_earned * totals["banked"],
        "shortage": cycle.shortage_cost(),
    }
    quantities = {
        "lot_size": lot,
        "peak_stock": max(peak_before, peak_after),
        "units_sold": totals["units_sold"],
        "units_spoiled": totals["units_spoiled"],
        **{name: totals[name] for name in integrals},
    }
    return quantities, {n: flow * math.exp(-s.discount_rate * wait) for n, flow in flows.items()}


class Cycle:
    """Times count from the start of production, and ages from when the backlog is cleared."""

    def __init__(self, answer):
        m = self.model = answer.model
        ours = getattr(getattr(m, "extension_activity", None), "ours", vars(m))
        on_model = {name: value(m.component(name)) for name in INPUTS if name in ours}
        s = self.inputs = SimpleNamespace(**vars(answer.scenario) | on_model)
        self.answer, self.wait = answer, answer.stockout_time
        self.opening = self.demand(0, 0) if self.wait else 0
        self.integrals = getattr(getattr(m, "extension_activity", None), "integrals", [])
        self.laws = Laws(m, is_weibull=False, integrals=self.integrals)
        self.backlog = self.backlog_at(0)
        self.cleared = self.backlog / (s.production_rate - self.opening) if self.wait else 0
        if hasattr(m, "backlog_time") and s.production_rate < answer.demand * (1 + 1e-6):
            self.cleared = value(m.backlog_time)  # the formula above is 0/0 here
        self.stop = answer.production_time - self.cleared
        self.span = answer.cycle_time - self.wait - self.cleared
        self.payments = [
            (s.advance_fraction * (1 - s.advance_discount), -s.advance_lead_time),
            (s.cash_fraction, 0),
            (s.credit_fraction, s.credit_period),
        ]

    @np.errstate(invalid="ignore")  # Expr_if works out the branch that it does not take
    def law(self, name, constant, *arguments):
        return (
            value(getattr(self.model, name)(*arguments)) if name in vars(self.model) else constant
        )

    def demand(self, age, stock):
        return self.law("demand_law", self.answer.demand, age, stock)

    def share_waiting(self, time):
        return self.law("backlog_law", self.inputs.backlog_fraction, -time)

    def in_shortage(self, integrand, until=0):
        """∫ integrand dt, from the start of the shortage."""
        steps = [-value(wait) for wait in self.laws.of_wait.break_points]
        ends = sorted({-self.wait, until, *(time for time in steps if -self.wait < time < until)})
        return sum(quad(integrand, start, end)[0] for start, end in pairwise(ends))

    def backlog_at(self, time):
        return self.opening * self.in_shortage(self.share_waiting, until=time)

    def integrands(self, time, stock, sales):
        for stated in self.integrals:
            for placeholder, level in (
                (stated.t, time),
                (stated.stock, stock),
                (stated.sales, sales),
            ):
                placeholder.set_value(float(level))
        return np.array([value(stated.integrand) for stated in self.integrals])

    def decay(self, age):
        theta, shape = self.inputs.deterioration_rate, self.inputs.deterioration_shape
        return self.law("decay_law", shape * theta**shape * age ** (shape - 1), age)

    def pv(self, start, end):
        rate, years = self.inputs.discount_rate, max(end - start, 0)
        return math.exp(-rate * start) * years * exprel(-rate * years)

    def ages_between(self, first, last):
        """The ends of the stretches within which everything is smooth."""
        s = self.inputs
        due = s.credit_period - s.customer_credit_period - self.cleared
        times = [value(moment.time) for one in self.laws.integrands for moment in one.moments]
        breaks = [due, *map(value, self.laws.of_age.break_points)]
        breaks += [time - self.cleared for time in times]
        return sorted({first, max(first, last), *(age for age in breaks if first < age < last)})

    def rates(self, time, age, stock, sales, spoilage):
        """How fast each of TOTALS grows, and then each of the extensions' integrals."""
        s, delay = self.inputs, self.inputs.customer_credit_period
        discount = math.exp(-s.discount_rate * time)
        takings = self.law("price_law", self.answer.price, age) * sales
        revenue = takings * discount * math.exp(-s.discount_rate * delay)
        repaid = max(time, self.answer.production_time) + delay
        owed = sales * sum(share * self.pv(due, repaid) for share, due in self.payments)
        last_receipt = self.cleared + self.span + delay
        banked = takings * self.pv(last_receipt, s.credit_period)
        if time > self.answer.production_time:
            banked += revenue * max(min(s.credit_period, last_receipt) - delay - time, 0)
        holding = self.law("holding_law", s.holding_cost, age) * stock * discount
        ours = [sales, spoilage, stock * discount, holding, revenue, owed, banked]
        return np.array([*ours, *self.integrands(time + 1e-15, stock, sales)])

    def step(self, ages, output):
        """From no stock at the first age: the stock at the last, TOTALS, and the highest stock."""
        state, peak = np.zeros(1 + len(TOTALS) + len(self.integrals)), 0
        for start, end in pairwise(ages):

            def slopes(v, y, start=start, end=end):
                # Steps in v crowd towards the younger end, where a law may have a root or a pole.
                young, length = min(start, end), abs(end - start)
                age = min(young + length * max(v**4, 1e-14 * young + 1e-40), young + length - 1e-16)
                sales, spoilage = self.demand(age, y[0]), self.decay(age) * y[0]
                totals = self.rates(self.cleared + age, age, y[0], sales, spoilage)
                return 4 * v**3 * length * np.array([output - sales - spoilage, *totals])

            if abs(end - start) > 1e-14:
                ends = (0, 1) if start < end else (1, 0)
                path = solve_ivp(slopes, ends, state, "DOP853", None, True, rtol=1e-10, atol=1e-10)
                state, peak = path.y[:, -1], max(peak, highest_stock(path))
        return state[0], state[1:], peak

    def clear_backlog(self):
        """TOTALS until stock starts to build."""
        if math.isinf(self.inputs.production_rate):
            return self.rates(0, 1e-40, 0, self.backlog, 0) - self.rates(0, 1e-40, 0, 0, 0)
        nodes, weights = np.polynomial.legendre.leggauss(12)
        total = 0
        for first, last in pairwise(self.ages_between(-self.cleared, 0)):
            times = self.cleared + first + (last - first) * (nodes + 1) / 2
            rates = [self.rates(time, 1e-40, 0, self.inputs.production_rate, 0) for time in times]
            total += (last - first) / 2 * weights @ np.array(rates)
        return total

    def shortage_cost(self):
        s = self.inputs
        if not self.wait:
            return 0

        def waiting(time):
            units = self.backlog_at(time) if time < 0 else self.backlog * (1 - time / self.cleared)
            return units * math.exp(-s.discount_rate * time)

        def lost(time):
            return self.opening * (1 - self.share_waiting(time)) * math.exp(-s.discount_rate * time)

        years = self.in_shortage(waiting) + quad(waiting, 0, self.cleared)[0]
        return s.backorder_cost * years + s.lost_sale_cost * self.in_shortage(lost)


def highest_stock(path):
    places = np.linspace(0, 1, 201)
    levels = path.sol(places)[0]
    best = levels.argmax()
    around = places[max(best - 1, 0)], places[min(best + 1, len(places) - 1)]
    found = minimize_scalar(lambda v: -path.sol(v)[0], bounds=around, options={"xatol": 1e-9})
    return max(levels[best], -found.fun)
