"""The parts that models are put together from. Each new feature gets a part here."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from support import recipe

WEEK = 7 / 365
INTEREST = "interest_cost interest_income"
SHORTAGES = {"backorder_cost": 4}


@dataclass(frozen=True)
class Part:
    """An extension, and what the tester must know about it."""

    extend: Callable
    claims: str = ""
    """Parts that claim the same word are not drawn together, since one would undo the other."""
    edits: str = ""
    """The results that it changes, so that they are no longer those of the stock alone."""
    inputs: dict = field(default_factory=dict)
    decide: dict = field(default_factory=dict)
    has_prices: bool = False
    """Whether it holds sums of money as plain numbers, and so fits only one currency."""
    has_integers: bool = False
    effort: float = 1
    """About how many times as long a model takes to solve with it."""

    @property
    def is_integrated(self):
        return "_law" in self.claims or "integral" in inspect.getsource(self.extend)


POOL = {
    "advertising": Part(recipe("advertising"), has_prices=True, effort=2),
    "carbon_tax": Part(recipe("carbon_tax"), has_prices=True),
    "cheapest_lot": Part(recipe("cheapest_lot"), has_prices=True),
    "cold_room": Part(recipe("cold_room")),
    "contract": Part(recipe("contract")),
    "elastic_demand": Part(recipe("elastic_demand"), claims="curve", has_prices=True),
    "expiry": Part(recipe("expiry"), claims="decay_law", effort=6),
    "linear_demand": Part(recipe("linear_demand"), claims="curve", has_prices=True),
    "lot_credit": Part(recipe("lot_credit"), decide={"credit_period": (0, 1)}, effort=3),
    "prepayment_cap": Part(recipe("prepayment_cap"), has_prices=True),
    "preservation": Part(
        recipe("preservation"), decide={"deterioration_rate": (0.05, 2)}, has_prices=True, effort=3
    ),
    "quantity_discount": Part(recipe("quantity_discount"), edits="procurement", effort=2),
    "spoilage_cap": Part(recipe("spoilage_cap")),
    "whole_days": Part(recipe("whole_days"), claims="calendar", has_integers=True, effort=3),
    "display": Part(recipe("laws/display"), claims="demand_law", effort=3),
    "fresh_period": Part(recipe("laws/fresh_period"), claims="decay_law", effort=5),
    "freshness": Part(recipe("laws/freshness"), claims="demand_law decay_law", effort=6),
    "markdown": Part(recipe("laws/markdown"), claims="demand_law price_law", effort=6),
    "markdown_time": Part(recipe("laws/markdown_time"), claims="demand_law price_law", effort=25),
    "ramp": Part(recipe("laws/ramp"), claims="demand_law", effort=7),
    "scrap": Part(recipe("laws/scrap")),
    "storage": Part(recipe("laws/storage"), claims="holding_law", has_prices=True, effort=4),
    "chung_huang": Part(recipe("classics/chung_huang"), "interest", INTEREST, effort=2),
    "huang": Part(recipe("classics/huang"), "interest", INTEREST, effort=4),
    "two_stores": Part(recipe("classics/two_stores"), "room", "holding", has_prices=True, effort=4),
    "impatient": Part(recipe("classics/impatient"), "backlog_law", inputs=SHORTAGES, effort=2),
}


def part(**facts):
    """Add the function below to the pool."""

    def add(extend):
        POOL[extend.__name__] = Part(extend, **facts)
        return extend

    return add


# Constraints


@part()
def lot_cap(m):
    m.lot_cap = pyo.Constraint(expr=m.lot_size <= 60)


@part()
def output_cap(m):
    m.output_cap = pyo.Constraint(expr=m.production_rate * m.production_time <= 50)


@part()
def least_lot(m):
    m.least_lot = pyo.Constraint(expr=m.lot_size >= 50)


@part()
def one_pallet(m):
    m.one_pallet = pyo.Constraint(expr=m.lot_size == 60)


@part()
def lot_range(m):
    m.lot_range = pyo.Constraint(expr=pyo.inequality(40, m.lot_size, 120))


@part(claims="room")
def large_store(m):
    m.room = pyo.Param(initialize=60, mutable=True, within=pyo.PositiveReals)
    m.large_store = pyo.Constraint(expr=m.peak_stock <= m.room)


@part()
def mean_stock(m):
    m.mean_stock = pyo.Constraint(expr=m.physical_stock_years / m.cycle_time <= 20)


@part()
def line_share(m):
    m.line_share = pyo.Constraint(expr=m.production_time <= 0.25 * m.cycle_time)


@part()
def cleaning(m):
    m.cleaning = pyo.Constraint(expr=m.cycle_time - m.production_time >= WEEK)


@part()
def orders_a_year(m):
    m.orders_a_year = pyo.Constraint(expr=1 / m.cycle_time <= 10)


@part()
def price_cap(m):
    m.price_cap = pyo.Constraint(expr=m.price <= 3 * m.unit_cost)


@part()
def sold_before_due(m):
    m.sold_before_due = pyo.Constraint(expr=m.cycle_time <= m.credit_period + 30 / 365)


@part()
def service_level(m):
    m.service_level = pyo.Constraint(expr=m.stockout_time <= 0.1 * m.cycle_time)


@part(claims="calendar", effort=2)
def whole_weeks(m):
    m.whole_weeks = pyo.Constraint(expr=pyo.cos(2 * math.pi * m.cycle_time / WEEK) >= 0.6)


@part(effort=1.5)
def van_or_truck(m):
    m.vehicle = Disjunction(expr=[[m.lot_size <= 50], [m.lot_size >= 150]])


@part(claims="calendar")
def monthly(m):
    m.cycle_time.fix(30 / 365)


@part()
def markup(m):
    m.price.fix(2.5 * m.unit_cost)


# Costs and revenues


@part()
def energy(m):
    m.profit -= 0.05 * m.unit_cost * m.production_rate * m.production_time / m.cycle_time


@part()
def disposal(m):
    m.disposal = pyo.Expression(expr=0.5 * m.unit_cost * m.units_spoiled / m.cycle_time)
    m.profit -= m.disposal


@part()
def rent_on_peak(m):
    m.profit -= 0.2 * m.unit_cost * m.peak_stock


@part(effort=1.5)
def overflow(m):
    m.profit -= pyo.Expr_if(m.peak_stock >= 40, 0.5 * m.unit_cost * (m.peak_stock - 40), 0)


@part()
def overhead(m):
    m.profit -= 500 * m.unit_cost


@part(effort=2)
def part_filled_trucks(m):
    m.profit -= m.unit_cost * pyo.sin(math.pi * m.lot_size / 50) ** 2 / m.cycle_time


@part(effort=1.5)
def rebate(m):
    m.profit += pyo.Expr_if(m.lot_size >= 200, 20 * m.unit_cost, 0)


@part(effort=1.5)
def off_schedule(m):
    m.profit -= 100 * m.unit_cost * abs(m.cycle_time - 0.1)


@part(edits="ordering", effort=2)
def setup_investment(m):
    m.setup_share = pyo.Var(bounds=(0.1, 1), initialize=1)
    m.ordering = m.setup_share * m.ordering.expr
    m.profit += 10 * m.unit_cost * pyo.log(m.setup_share)


# Edits


@part(edits="holding procurement")
def safety_stock(m):
    m.stock_years = m.stock_years.expr + 50 * m.cycle_time


@part(edits="holding")
def plain_holding(m):
    m.holding = m.holding_cost * m.physical_stock_years


@part(edits="ordering")
def freight(m):
    m.ordering += 0.02 * m.unit_cost * m.lot_size


@part(edits="revenue")
def commission(m):
    m.revenue = 0.95 * m.revenue.expr


@part(edits="interest_income")
def no_interest_earned(m):
    m.interest_income = 0


@part()
def larger_market(m):
    m.demand = 1.2 * m.demand.expr


@part()
def holding_rate(m):
    m.holding_cost = 0.25 * m.unit_cost


@part()
def slower_line(m):
    m.production_rate = 1000


# Laws


@part(claims="decay_law", effort=5)
def rising_decay(m):
    m.decay_law = lambda age: m.deterioration_rate + 20 * age


@part(claims="decay_law", effort=15)
def late_weibull(m):
    m.decay_law = lambda age: pyo.Expr_if(age > 0.05, 1.2 * (age - 0.05) ** 0.5, 0)


@part(claims="decay_law", effort=10)
def early_losses(m):
    m.decay_law = lambda age: 0.1 * age**-0.5


@part(claims="demand_law", effort=4)
def fading_demand(m):
    m.demand_law = lambda age, stock: m.demand * pyo.exp(-5 * age)


@part(claims="demand_law", inputs={"production_rate": math.inf}, effort=5)
def power_pattern(m):
    m.demand_law = lambda age, stock: m.demand / 2 * (age / m.cycle_time) ** -0.5


@part(claims="holding_law", effort=2)
def rising_holding_cost(m):
    m.holding_law = lambda age: m.holding_cost * (1 + 10 * age)


@part(claims="price_law", effort=2)
def falling_price(m):
    m.price_law = lambda age: m.price * pyo.exp(-0.5 * age)


@part(claims="backlog_law", inputs=SHORTAGES, effort=2)
def leaving_steadily(m):
    m.backlog_law = lambda wait: m.backlog_fraction * pyo.exp(-2 * wait)


@part(claims="backlog_law", inputs=SHORTAGES, effort=2)
def none_waits_a_month(m):
    m.backlog_law = lambda wait: 1 - wait / (30 / 365)


@part(claims="backlog_law", inputs=SHORTAGES, effort=4)
def a_week_of_patience(m):
    m.backlog_law = lambda wait: pyo.Expr_if(wait <= WEEK, 1, 0.8)


# Integrals


@part(effort=2)
def crowding(m):
    m.profit -= 0.002 * m.unit_cost * m.integral(lambda t, stock, sales: stock**2) / m.cycle_time


@part(effort=2)
def guarded_when_idle(m):
    idle = m.integral(lambda t, stock, sales: stock, start=m.production_time)
    m.profit -= 0.1 * m.unit_cost * idle / m.cycle_time


@part(effort=4)
def late_sales(m):
    late = m.integral(lambda t, stock, sales: sales, start=2 * WEEK)
    m.late_sales = pyo.Constraint(expr=0.7 * m.units_sold >= late)


@part(effort=5)
def launch_bonus(m):
    early = m.integral(lambda t, stock, sales: sales * pyo.exp(-t), end=m.cycle_time / 2)
    m.profit += 0.02 * m.unit_cost * early / m.cycle_time
