"""The integrals of the model, in forms that stay accurate at every allowed rate.

Closed forms divide by a rate, so near zero they cancel. There each is replaced by its power
series, chosen when the model is built. Only exp, log and arithmetic appear, which every solver
takes. The rates stay symbolic either way, so derivatives with respect to them are right.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyomo.core import exp, log
from pyomo.core.expr import NegationExpression

Expr = Any
"""A Pyomo expression or a number."""

SMALL_RATE = 0.005
"""Below this a rate uses series: rate × time is then about 1/2 at most, for the longest cycle."""
FAST_DECAY = 3.0
"""From this θ on, e^(θT) or its square could overflow."""
_TERMS = 13


class Regime(NamedTuple):
    """Which form each integral takes. Scenarios in one regime share their expressions."""

    small_discount: bool
    small_decay: bool
    fast_decay: bool

    @classmethod
    def of(cls, discount_rate: Any, deterioration_rate: Any) -> "Regime":
        """The regime of two rates, or of two arrays of them."""
        return cls(
            discount_rate < SMALL_RATE,
            deterioration_rate < SMALL_RATE,
            deterioration_rate >= FAST_DECAY,
        )


@dataclass(frozen=True)
class Integrals:
    """Present values and stock levels for a discount rate r and a deterioration rate θ."""

    r: Expr
    theta: Expr
    regime: Regime

    def pv(self, start: Expr, end: Expr) -> Expr:
        """PV[1; start, end]."""
        return exp(-self.r * start) * _grown(-self.r, end - start, self.regime.small_discount)

    def pv_ramp(self, start: Expr, end: Expr) -> Expr:
        """PV[end − t; start, end]."""
        span = end - start
        if self.regime.small_discount:
            return exp(-self.r * start) * _series(span, -self.r, 0)
        return (span * exp(-self.r * start) - self.pv(start, end)) / self.r

    def stock(self, net_rate: Expr, time: Expr) -> Expr:
        """Stock `time` after it was zero, when it changes at `net_rate` and decays.

        Eq. 3 is stock(P − D, t). Eq. 6 is stock(−D, t − T).
        """
        return net_rate * _grown(-self.theta, time, self.regime.small_decay)

    def production_time(self, load: Expr, cycle: Expr) -> Expr:
        """t_p = ln(1 + load·(e^(θT) − 1))/θ for load = D/P (Eq. 7)."""
        theta = self.theta
        if self.regime.fast_decay:
            decay = theta * cycle
            left = exp(NegationExpression((decay,)))  # Pyomo would fold a plain minus into θ
            return (decay + log(left + load * (1 - left))) / theta
        if not self.regime.small_decay:
            return log(1 + load * (exp(theta * cycle) - 1)) / theta
        # ln(1 + y) = 2·artanh(y/(2 + y)), whose series converges fast and lets θ cancel.
        y_over_theta = load * _series(cycle, theta)
        half = y_over_theta / (2 + theta * y_over_theta)
        return 2 * half * _polynomial((theta * half) ** 2, [1 / (2 * k + 1) for k in range(_TERMS)])

    def pv_stock(self, rate: Expr, demand: Expr, stop: Expr, cycle: Expr) -> Expr:
        """S = PV[I; 0, T], for production at `rate` until `stop` (the bracket of Eq. 11)."""
        if self.regime.small_discount and self.regime.small_decay:
            return self._stock_series(self.r, rate, demand, stop, cycle)
        return (rate * self.pv(0, stop) - demand * self.pv(0, cycle)) / (self.theta + self.r)

    def spoiled(self, rate: Expr, demand: Expr, stop: Expr, cycle: Expr) -> Expr:
        """Units lost in a cycle: θ times the area under I(t), which is made minus sold."""
        if self.regime.small_decay:
            return self.theta * self._stock_series(0, rate, demand, stop, cycle)
        return rate * stop - demand * cycle

    def _stock_series(self, r: Expr, rate: Expr, demand: Expr, stop: Expr, cycle: Expr) -> Expr:
        rising = (rate - demand) * _series(stop, -r, -r - self.theta)
        falling = demand * exp(-r * stop) * _series(cycle - stop, -r, self.theta)
        return rising + falling


def _grown(rate: Expr, time: Expr, small: bool) -> Expr:
    """The integral of e^(rate·t) from 0 to `time`."""
    return _series(time, rate) if small else (exp(rate * time) - 1) / rate


def _series(time: Expr, *rates: Expr) -> Expr:
    """The convolution of 1 with e^(rate·t) for each of n rates, at `time`.

    That is the sum over k of h_k·time^(k+n)/(k+n)!, where h_k adds up every product of k rates.
    """
    sums = [1] + [rates[0] ** k for k in range(1, _TERMS)]
    for rate in rates[1:]:
        for k in range(1, _TERMS):
            sums[k] = sums[k] + rate * sums[k - 1]
    n = len(rates)
    return time**n * _polynomial(time, [h / math.factorial(k + n) for k, h in enumerate(sums)])


def _polynomial(x: Expr, coefficients: list[Expr]) -> Expr:
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = coefficient + x * total
    return total
