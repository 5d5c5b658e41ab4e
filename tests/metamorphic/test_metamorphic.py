"""Drawn models break no relation, and the tester does catch a fault that is put back."""

import math
from contextlib import nullcontext
from pathlib import Path

import pytest

from acc_epq.formulation.extensions import applying as extension
from acc_epq.formulation.laws import peak
from support import ROOT

from . import relations
from .hunt import first_breach, shrunk
from .pool import POOL
from .question import Question

QUICK, SLOW = range(4), range(4, 54)
SCRIPTS = ("break_even_discount", "plain_pyomo", "shared_storage", "supplier_leads")

FOUND = {
    "Bonmin ends the process": (
        relations.no_narrower_range_earns_more,
        {"a": 5000, "P": 1000, "Ie": 0, "procurement": "paper"},
        ("lot_range", "whole_days", "no_interest_earned"),
        165,
    ),
    "Bonmin ends the process from a start far outside": (
        relations.shadow_prices_match_a_second_solve,
        {"lambda": 0.04, "O": 300, "Ie": 0, "l": 30 / 365, "procurement": "paper"}
        | {"backorder_cost": 4, "shelf_life": 30 / 365},
        ("whole_days", "line_share"),
        4954,
    ),
    "one start loses Bonmin": (
        relations.nothing_fails,
        {"lambda": 0.1, "c": 12, "O": 300, "Ic": 0.15, "max_lot_size": 60},
        ("markdown_time", "whole_days"),
    ),
    "Bonmin settles for selling nothing": (
        relations.shadow_prices_match_a_second_solve,
        {"h": 2, "O": 300},
        ("whole_days", "sold_before_due", "cold_room"),
    ),
    "a tie prices a slack bound": (
        relations.shadow_prices_match_a_second_solve,
        {"a": 5000, "lambda": 0.04, "r": 0, "Ie": 0.1, "l": 0, "alpha": 0, "beta": 1, "tau": 0},
        ("markdown_time", "rising_decay"),
    ),
    "a limit that lies on a break point is priced at 0": (
        relations.shadow_prices_match_a_second_solve,
        {"a": 1000, "theta": 5, "c": 5, "h": 5, "procurement": "paper"},
        ("storage", "orders_a_year"),
    ),
    "a hopeless case is not set aside": (
        relations.infinity_is_the_limit_of_a_high_rate,
        {"a": 5000, "P": math.inf, "theta": 2, "c": 8, "h": 5, "O": 100, "Ic": 0.1}
        | {"l": 30 / 365, "mu": 0.05, "procurement": "paper", "deterioration_shape": 3},
        ("whole_weeks",),
    ),
    "no demand at a fixed price is taken for inaccuracy": (
        relations.saying_it_again_changes_nothing,
        {"P": math.inf, "c": 20, "O": 50, "Ie": 0.1, "max_cycle_time": 0.1},
        ("preservation", "markup", "linear_demand"),
        6044,
    ),
    "a demand that has all but faded takes a limit's shadow price": (
        relations.shadow_prices_match_a_second_solve,
        {"a": 500, "lambda": 0, "theta": 0.5, "mu": 0.5, "alpha": 0, "beta": 0, "tau": 1},
        ("fading_demand",),
    ),
    "Bonmin finds empty a hopeless case that is only just feasible": (
        relations.shadow_prices_match_a_second_solve,
        {"a": 1000, "theta": 5, "c": 8, "h": 2, "Ic": 0.15, "Ie": 0, "mu": 30 / 365},
        ("whole_days", "least_lot"),
    ),
    "a grid misses the cycle that is nearly all stockout": (
        relations.no_narrower_range_earns_more,
        {"a": 500, "lambda": 0, "c": 8, "O": 50, "Ic": 0.1, "l": 0, "procurement": "paper"}
        | {"deterioration_shape": 3, "theta": 2, "annualisation": "annuity"}
        | {"min_cycle_time": 30 / 365},
        ("leaving_steadily", "freight", "cold_room"),
        13,
    ),
    "a time both before stock builds and after production makes a piece": (
        relations.shadow_prices_match_a_second_solve,
        {"lambda": 0.1, "theta": 0.5, "O": 50, "Ic": 0.1, "Ie": 0.05, "mu": 0.05}
        | {"customer_credit_period": 30 / 365, "max_lot_size": 60, "min_price": 30},
        ("chung_huang", "none_waits_a_month", "lot_credit"),
    ),
    "whole days put a step just within Bonmin's tolerance": (
        relations.nothing_fails,
        {"P": 10_000, "c": 5, "h": 2, "O": 100, "r": 0.05, "l": 30 / 365, "mu": 60 / 365}
        | {"annualisation": "annuity", "min_price": 30},
        ("crowding", "a_week_of_patience", "sold_before_due", "whole_days"),
    ),
    "a grid misses every feasible window": (
        relations.saying_it_again_changes_nothing,
        {"P": 600, "r": 0},
        ("lot_range", "spoilage_cap", "whole_weeks"),
    ),
}
"""By a fault that the tester found: the relation that showed it, and the question."""


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(s, marks=pytest.mark.slow) for s in SLOW)])
def test_a_drawn_model_breaks_no_relation(seed):
    if breach := first_breach(Question.drawn(seed)):
        pytest.fail(str(shrunk(breach)))


@pytest.mark.slow
@pytest.mark.parametrize("fault", FOUND)
def test_what_the_tester_found_stays_mended(fault):
    relation, *question = FOUND[fault]
    relation(relations.Asking(Question(*question)))


def test_the_pool_has_every_recipe():
    recipes = {path.stem for path in Path(ROOT, "examples").rglob("*.py")} - set(SCRIPTS)
    assert recipes <= POOL.keys()
    assert len(POOL.keys() - recipes) >= 25


def caught(question):
    breach = first_breach(question)
    assert breach, "the fault went unseen"
    return shrunk(breach)


def test_it_catches_a_cap_that_an_infinite_rate_loses(monkeypatch):
    monkeypatch.setattr(extension, "refuse_infinities", lambda m: None)
    inputs = {"production_rate": math.inf, "holding_cost": 2, "backorder_cost": 4}
    breach = caught(Question(inputs, ("freight", "output_cap")))
    assert breach.relation is relations.infinity_is_the_limit_of_a_high_rate
    assert breach.question == Question({"production_rate": math.inf}, ("output_cap",))


@pytest.mark.slow
def test_it_catches_an_edit_that_a_law_cancels(monkeypatch):
    monkeypatch.setattr(extension, "edits_and_laws_both_count", lambda *_: nullcontext())
    monkeypatch.setattr(relations, "RESTATEMENTS", ["holding_law"])
    breach = caught(Question({"unit_cost": 8}, ("safety_stock", "lot_cap")))
    assert breach.relation is relations.saying_it_again_changes_nothing
    assert breach.question == Question({}, ("safety_stock",))


@pytest.mark.slow
def test_it_catches_a_peak_taken_where_production_stops(monkeypatch):
    monkeypatch.setattr(peak.Peak, "_candidates", lambda self: iter(()))
    breach = caught(Question({"P": 600, "O": 600, "min_price": 30}, ("rising_decay",)))
    assert breach.relation is relations.a_simulation_agrees
    assert breach.complaint.startswith("peak_stock")
