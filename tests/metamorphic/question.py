"""A seeded model: round-number inputs, some wider ones, and one to three parts of the pool."""

import math
import random
from dataclasses import dataclass, replace

from acc_epq.runners import load_scenario
from acc_epq.runners.run import Run

from .pool import POOL

EXAMPLE = load_scenario("example-1").replace(procurement="lot")
MONTH = 30 / 365
EASY = 3
"""A model that takes more effort than this is drawn less often, in proportion."""

ROUND_NUMBERS = {
    "market_size": [1000, 3000, 5000],
    "price_sensitivity": [0.04, 0.08, 0.1],
    "production_rate": [600, 1000, 2000, 10_000, math.inf, math.inf, math.inf],
    "deterioration_rate": [0, 0.5, 1, 2, 5],
    "unit_cost": [5, 8, 12, 20],
    "holding_cost": [0, 0.5, 2, 5],
    "order_cost": [5, 50, 100, 300],
    "discount_rate": [0, 0.05, 0.1],
    "interest_charged": [0, 0.1, 0.15],
    "interest_earned": [0, 0.05, 0.1],
    "advance_lead_time": [0, MONTH],
    "credit_period": [0, 0.05, MONTH, 2 * MONTH, 0.5],
    "procurement": ["paper"],
}
"""Each of these takes the place of Example 1's value in about a third of the models."""

OPTIONS = [
    {"advance_fraction": 0, "cash_fraction": 0, "credit_fraction": 1},
    {"advance_fraction": 0, "cash_fraction": 1, "credit_fraction": 0},
    {"advance_discount": 0.02},
    {"min_price": 30},
    {"max_price": 30},
    {"min_cycle_time": MONTH},
    {"max_cycle_time": 0.1},
    {"max_lot_size": 60},
    {"annualisation": "annuity"},
    {"customer_credit_period": MONTH},
    {"backorder_cost": 4},
    {"backorder_cost": 10, "backlog_fraction": 0.9, "lost_sale_cost": 1},
    {"deterioration_shape": 0.5},
    {"deterioration_shape": 3, "deterioration_rate": 2},
    {"shelf_life": MONTH},
    {"price_sensitivity": 0, "market_size": 500},
    {"price_sensitivity": 0, "market_size": 600, "max_price": 30},
]
"""A model gets up to three of these."""


@dataclass(frozen=True)
class Question:
    """Example 1 with `lot`, some inputs changed and some parts added."""

    inputs: dict
    parts: tuple = ()
    seed: int = 0
    """Fixes the choices that the relations make."""

    @classmethod
    def drawn(cls, seed):
        """Any combination may come up, but one that is slow to solve does so less often."""
        rng = random.Random(seed)
        while True:
            question = cls._drawn_evenly(rng, seed)
            if rng.random() * question.effort <= EASY:
                return question

    @classmethod
    def _drawn_evenly(cls, rng, seed):
        inputs = {
            n: rng.choice(levels) for n, levels in ROUND_NUMBERS.items() if rng.random() < 0.35
        }
        for option in rng.sample(OPTIONS, rng.randint(0, 3)):
            inputs |= option
        parts, claimed = [], set()
        for name in rng.sample(list(POOL), rng.randint(1, 3)):
            claims = set(POOL[name].claims.split())
            if not claims & claimed:
                parts.append(name)
                claimed |= claims
        return cls(inputs, tuple(parts), seed)

    @property
    def members(self):
        return [POOL[name] for name in self.parts]

    @property
    def scenario(self):
        needed = {name: level for part in self.members for name, level in part.inputs.items()}
        return EXAMPLE.replace(**self.inputs | needed)

    @property
    def has_integers(self):
        return any(part.has_integers for part in self.members)

    @property
    def has_laws(self):
        return "deterioration_shape" in self.inputs or any(
            part.is_integrated for part in self.members
        )

    @property
    def effort(self):
        of_weibull = 5 if "deterioration_shape" in self.inputs else 1
        return of_weibull * math.prod(part.effort for part in self.members)

    def run(self, *more):
        """A run of these parts, and then of any more extensions."""
        return Run(
            solver="bonmin" if self.has_integers else "ipopt",
            extend=[*(part.extend for part in self.members), *more],
            decide={name: ends for part in self.members for name, ends in part.decide.items()},
        )

    def simpler(self):
        """The same with one part less, or with one group of inputs put back."""
        for name in self.parts:
            yield replace(self, parts=tuple(other for other in self.parts if other != name))
        groups = [option for option in OPTIONS if len(option) > 1 and self._has(option)]
        for group in (*groups, *([name] for name in self.inputs)):
            yield replace(self, inputs={n: v for n, v in self.inputs.items() if n not in group})

    def _has(self, option):
        return option.keys() <= self.inputs.keys()
