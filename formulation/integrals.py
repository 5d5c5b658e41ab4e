"""The integrals of the model, in forms that stay accurate at every allowed rate.

Closed forms divide by a rate, so near zero they cancel. There each is replaced by its power
series, chosen when the model is built or, for a rate that is decided, by an Expr_if. Only exp, log
and arithmetic appear, which every solver takes. The rates stay symbolic either way, so derivatives
with respect to them are right.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, NamedTuple

from pyomo.core import Expr_if, Param, exp, log
from pyomo.core.base.block import BlockData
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

    small_discount: bool | None
    small_decay: bool | None
    """None for a decided rate that may lie on either side."""
    fast_decay: bool

    @classmethod
    def of_inputs(cls, inputs: Mapping[str, Any]) -> "Regime":
        """The regime of one scenario's inputs, or of columns of them."""
        r, theta = inputs["discount_rate"], inputs["deterioration_rate"]
        return cls(r < SMALL_RATE, theta < SMALL_RATE, theta >= FAST_DECAY)


def _in_the_form_for(rate: str, flag: str) -> Callable[[Callable[..., Expr]], Callable[..., Expr]]:
    """Give a method both forms, and a choice between them, where the rate's regime is open."""

    def decorate(method: Callable[..., Expr]) -> Callable[..., Expr]:
        @wraps(method)
        def either(self: Any, *arguments: Expr) -> Expr:
            if getattr(self.regime, flag) is not None:
                return method(self, *arguments)
            level = getattr(self, rate)
            is_small = level <= self.limit
            series = replace(self, regime=self.regime._replace(**{flag: True}))
            # Pyomo evaluates both branches, so the closed form must never see a rate of 0.
            safe = {rate: Expr_if(is_small, self.limit, level)}
            closed = replace(self, regime=self.regime._replace(**{flag: False}), **safe)
            return Expr_if(is_small, method(series, *arguments), method(closed, *arguments))

        return either

    return decorate


_by_discount = _in_the_form_for("r", "small_discount")
_by_decay = _in_the_form_for("theta", "small_decay")


@dataclass(frozen=True)
class Integrals:
    """Present values and stock levels for a discount rate r and a deterioration rate θ."""

    r: Expr
    theta: Expr
    regime: Regime
    limit: Expr = SMALL_RATE

    @classmethod
    def on(cls, m: BlockData) -> "Integrals":
        """The integrals for a model's two rates, right for any value that they may take."""
        rates = {name: m.component(name) for name in ("discount_rate", "deterioration_rate")}
        ends = {n: getattr(rate, "bounds", None) or [rate.value] * 2 for n, rate in rates.items()}
        low, high = (Regime.of_inputs({n: pair[i] for n, pair in ends.items()}) for i in (0, 1))
        small = [a if a == b else None for a, b in zip(low[:2], high[:2], strict=True)]
        if None in small:
            m.series_limit = Param(initialize=SMALL_RATE, mutable=True, doc="Series below this")
        r, theta = rates.values()
        regime = Regime(small[0], small[1], high.fast_decay)
        return cls(r, theta, regime, getattr(m, "series_limit", SMALL_RATE))

    def discounted(self, amount: Expr, time: Expr) -> Expr:
        """The present value of an amount that falls due after some time."""
        return amount if _is_zero(time) else amount * exp(-self.r * time)

    def pv_of(self, rate: Expr, start: Expr, end: Expr) -> Expr:
        """PV[rate; start, end]."""
        return 0 if _is_zero(start) and _is_zero(end) else rate * self.pv(start, end)

    @_by_discount
    def pv(self, start: Expr, end: Expr) -> Expr:
        """PV[1; start, end]."""
        return self.discounted(_grown(-self.r, end - start, self.regime.small_discount), start)

    @_by_discount
    def pv_ramp(self, start: Expr, end: Expr) -> Expr:
        """PV[end − t; start, end]."""
        span = end - start
        if self.regime.small_discount:
            return self.discounted(_series(span, -self.r, 0), start)
        return (self.discounted(span, start) - self.pv(start, end)) / self.r

    @_by_decay
    def stock(self, net_rate: Expr, time: Expr) -> Expr:
        """Stock `time` after it was zero, when it changes at `net_rate` and decays.

        Eq. 3 is stock(P − D, t). Eq. 6 is stock(−D, t − T).
        """
        return net_rate * _grown(-self.theta, time, self.regime.small_decay)

    @_by_decay
    def production_time(self, load: Expr, cycle: Expr) -> Expr:
        """t_p = ln(1 + load·(e^(θT) − 1))/θ for load = D/P (Eq. 7)."""
        theta = self.theta
        if self.regime.fast_decay and not self.regime.small_decay:
            decay = theta * cycle
            left = exp(NegationExpression((decay,)))  # Pyomo would fold a plain minus into θ
            return (decay + log(left + load * (1 - left))) / theta
        if not self.regime.small_decay:
            return log(1 + load * (exp(theta * cycle) - 1)) / theta
        # ln(1 + y) = 2·artanh(y/(2 + y)), whose series converges fast and lets θ cancel.
        y_over_theta = load * _series(cycle, theta)
        half = y_over_theta / (2 + theta * y_over_theta)
        return 2 * half * _polynomial((theta * half) ** 2, [1 / (2 * k + 1) for k in range(_TERMS)])

    @_by_discount
    @_by_decay
    def pv_stock(self, rate: Expr, demand: Expr, stop: Expr, cycle: Expr) -> Expr:
        """S = PV[I; 0, T], for production at `rate` until `stop` (the bracket of Eq. 11).

        Where `stop` is the integer 0, here and in `held`, `rate` is a lot that arrives at once.
        """
        if self.regime.small_discount and self.regime.small_decay:
            return self._stock_series(self.r, rate, demand, stop, cycle)
        made = rate if _is_zero(stop) else rate * self.pv(0, stop)
        return (made - demand * self.pv(0, cycle)) / (self.theta + self.r)

    @_by_decay
    def held(self, rate: Expr, demand: Expr, stop: Expr, cycle: Expr) -> Expr:
        """The area under I(t). θ times that spoils, which is what is made less what is sold."""
        if self.regime.small_decay:
            return self._stock_series(0, rate, demand, stop, cycle)
        return (rate * (1 if _is_zero(stop) else stop) - demand * cycle) / self.theta

    def _stock_series(self, r: Expr, rate: Expr, demand: Expr, stop: Expr, cycle: Expr) -> Expr:
        rising = (rate - demand) * _series(stop, -r, -r - self.theta)
        falling = demand * exp(-r * stop) * _series(cycle - stop, -r, self.theta)
        return rising + falling


def _is_zero(time: Expr) -> bool:
    return isinstance(time, int) and time == 0


def _grown(rate: Expr, time: Expr, small: bool | None) -> Expr:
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
