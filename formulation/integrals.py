"""The integrals of the model, in forms that stay accurate at every allowed rate.

Closed forms divide by a rate, so near zero they cancel. There each is replaced by its power
series, chosen when the model is built or, for a rate that is decided, by an Expr_if. Only exp, log
and arithmetic appear, which every solver takes. The rates stay symbolic either way, so derivatives
with respect to them are right.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, NamedTuple

from pyomo.core import Expr_if, Param, Var, exp, log
from pyomo.core.base.block import BlockData
from pyomo.core.expr import NegationExpression

from .inputs.rules import Values

Expr = Any
"""A Pyomo expression or a number."""

SMALL_RATE = 0.005
"""Below this a rate uses series: rate × time is then about 1/2 at most, for the longest cycle."""
FAST_DECAY = 3.0
"""From this θ on, e^(θT) or its square could overflow."""
_TERMS = 13
"""Of each series. With rate × time at 1/2, the next is about 1e-15 of the first."""


class Regime(NamedTuple):
    """Which form each integral takes. Scenarios in one regime share their expressions."""

    small_discount: bool | None
    small_decay: bool | None
    """None for a decided rate that may lie on either side."""
    fast_decay: bool

    @classmethod
    def of_inputs(cls, inputs: Values) -> "Regime":
        """The regime of one scenario's inputs, or of columns of them."""
        r = inputs["discount_rate"]
        theta = inputs["deterioration_rate"]
        return cls(r < SMALL_RATE, theta < SMALL_RATE, theta >= FAST_DECAY)


Integral = Callable[..., Expr]


def _in_the_form_for(rate: str, flag: str) -> Callable[[Integral], Integral]:
    """A decorator for an integral that has a series and a closed form.

    Where the rate is decided and may be small or not, the integral becomes an Expr_if of both.
    """

    def decorate(method: Integral) -> Integral:
        @wraps(method)
        def either(self: Any, *arguments: Expr) -> Expr:
            is_form_known = getattr(self.regime, flag) is not None
            if is_form_known:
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
        r, theta = m.discount_rate, m.deterioration_rate
        regime = Regime(
            small_discount=_is_small(r),
            small_decay=_is_small(theta),
            fast_decay=_range_of(theta)[1] >= FAST_DECAY,
        )
        if regime.small_discount is None or regime.small_decay is None:
            m.series_limit = Param(initialize=SMALL_RATE, mutable=True, doc="Series below this")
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
        of_artanh = [1 / (2 * k + 1) for k in range(_TERMS)]
        return 2 * half * _polynomial((theta * half) ** 2, of_artanh)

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
        made = rate if _is_zero(stop) else rate * stop
        return (made - demand * cycle) / self.theta

    def _stock_series(self, r: Expr, rate: Expr, demand: Expr, stop: Expr, cycle: Expr) -> Expr:
        """PV[I; 0, T] at a discount rate r, where it and θ are both small."""
        rising = (rate - demand) * _series(stop, -r, -r - self.theta)
        falling = demand * exp(-r * stop) * _series(cycle - stop, -r, self.theta)
        return rising + falling


def _range_of(rate: Param | Var) -> tuple[float, float]:
    """The lowest and highest value of a rate that is given or decided."""
    return rate.bounds if rate.ctype is Var else (rate.value, rate.value)


def _is_small(rate: Param | Var) -> bool | None:
    """Whether a rate needs series. None if that depends on the value that is decided."""
    lowest, highest = _range_of(rate)
    if lowest < SMALL_RATE <= highest:
        return None
    return highest < SMALL_RATE


def _is_zero(time: Expr) -> bool:
    """Whether a time is 0 in every scenario, and not just a Param whose value is 0."""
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
    """Σ coefficients[k]·x^k, by Horner's rule."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = coefficient + x * total
    return total
