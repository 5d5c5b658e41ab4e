"""The model worked out a second way, with NumPy and SciPy alone, and a brute-force search of it."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import exprel, hyp1f1, roots_legendre

_NODES, _WEIGHTS = roots_legendre(64)
_SHARES, _WIDTHS = ((_NODES + 1) / 2) ** 3, 1.5 * _WEIGHTS * ((_NODES + 1) / 2) ** 2


def _stock(s, D, span):
    """When production stops, the stock then, and the stock's present value from age 0."""
    P, theta, k = s.production_rate, s.deterioration_rate, s.deterioration_shape

    def H(u):
        return (np.asarray(theta)[..., None] * u) ** k

    def F(u):
        return u * (exprel(-H(u)) if k == 1 else hyp1f1(1, 1 + 1 / k, -H(u)))

    D, L, P = (part[..., None] for part in np.broadcast_arrays(D, span, P))
    x = L
    for _ in range(25):  # Newton's method on ln x
        x = x * np.exp(-(np.log(P * F(x) / (D * F(L))) + H(x) - H(L)) * F(x) / x)
    up, down = x * _SHARES, x + (L - x) * _SHARES
    r = np.asarray(s.discount_rate)[..., None]
    held = x * (P - D) * F(up) * np.exp(-r * up)
    held += (L - x) * D * (F(L) * np.exp(H(L) - H(down)) - F(down)) * np.exp(-r * down)
    return x[..., 0], ((P - D) * F(x))[..., 0], held @ _WIDTHS


@np.errstate(all="ignore")
def outcome(scenario, price, cycle_time, stockout_time=0.0, **inputs):
    """The quantities of policies, and their `profit`, which is -inf where one is not allowed."""
    s = SimpleNamespace(**vars(scenario) | inputs)
    p, T, w, r, N = price, cycle_time, stockout_time, s.discount_rate, s.customer_credit_period
    P, b, c, mu = s.production_rate, s.backlog_fraction, s.unit_cost, s.credit_period

    def pv(x, y):
        return np.exp(-r * x) * np.maximum(y - x, 0) * exprel(-r * np.maximum(y - x, 0))

    def ramp(x, y):
        d = np.maximum(y - x, 0)
        shape = np.where(r * d < 1e-4, 0.5 - r * d / 6, (1 - exprel(-r * d)) / (r * d))
        return np.exp(-r * x) * d * d * shape

    D = s.market_size * np.exp(-s.price_sensitivity * p)
    ts, tb = T - w, np.where(w > 0, b * D * w / (P - D), 0)
    x, peak, S = _stock(s, D, ts - tb)
    tp, S, U = tb + x, S * np.exp(-r * tb), D * ts + b * D * w
    alpha = s.advance_fraction * (1 - s.advance_discount)
    beta, tau = s.cash_fraction, s.credit_fraction

    def owed(y):
        return U * pv(y, tp + N) + D * ramp(np.maximum(y, tp + N), ts + N)

    terms = alpha * np.exp(r * s.advance_lead_time) + beta + tau * np.exp(-r * mu)
    paid = c * (S if s.procurement == "paper" else P * tp) * terms
    net = p * np.exp(-r * N) * (D * pv(0, ts) + (P - D) * pv(0, tb))
    net = net - s.order_cost * np.exp(r * s.advance_lead_time) - paid - s.holding_cost * S
    waiting = b * D * (w * pv(-w, 0) - ramp(-w, 0)) + (P - D) * ramp(0, tb)
    net = net - (s.backorder_cost or 0) * waiting - s.lost_sale_cost * (1 - b) * D * pv(-w, 0)
    debts = alpha * owed(-s.advance_lead_time) + beta * owed(0) + tau * owed(mu)
    banked = D * ramp(tp + N, np.minimum(mu, ts + N)) + U * pv(ts + N, mu)
    net = net - c * s.interest_charged * debts + tau * p * s.interest_earned * banked
    yearly = np.exp(-r * w) / (pv(0, T) if s.annualisation == "annuity" else T)
    slack = 1 + 1e-11
    allowed = (p * slack >= np.maximum(c, s.min_price or 0)) & (p <= (s.max_price or np.inf))
    allowed = allowed & (P * slack >= D) & (tb <= ts * slack) & (w >= 0) & np.isfinite(net)
    allowed &= ((s.min_cycle_time or 0) <= T) & (s.max_cycle_time * slack >= T)
    allowed &= P * tp <= (s.max_lot_size or np.inf) * slack
    allowed &= ts - tp <= (s.shelf_life or np.inf) * slack
    return SimpleNamespace(
        profit=np.where(allowed, net * yearly, -np.inf),
        price=p,
        cycle_time=T,
        demand=D,
        lot_size=P * tp,
        peak_stock=peak,
        yearly_procurement=paid * yearly,
    )


def brute_force(goal, *axes, keep=4, rounds=16):
    """The highest goal found by a grid over the axes, refined round its best points."""
    mesh = np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)
    values = goal(*mesh)
    best, steps = values.max(), np.array(np.meshgrid(*[np.linspace(-1, 1, 7)] * len(axes)))
    for n in np.argsort(-values)[: 3 * keep : 3]:
        centre, value = mesh[:, n], values[n]
        reach = [np.gradient(a)[np.searchsorted(a, x)] for a, x in zip(axes, centre, strict=True)]
        for _ in range(rounds):
            points = centre[:, None] + np.array(reach)[:, None] * steps.reshape(len(axes), -1)
            points = np.array([x.clip(a[0], a[-1]) for x, a in zip(points, axes, strict=True)])
            found = goal(*points)
            if found.max() > value:
                centre, value = points[:, found.argmax()], found.max()
            reach = np.array(reach) * 0.55
        best = max(best, value)
    return best


def policy_axes(s, prices=40, cycles=30):
    """Prices from the lowest allowed, and cycle times up to the longest."""
    at_capacity = np.log(s.market_size / s.production_rate) / s.price_sensitivity
    floor = max(s.unit_cost, at_capacity, s.min_price or 0)
    return (
        floor + np.linspace(0, 2, prices) ** 2 / s.price_sensitivity,
        np.geomspace(s.min_cycle_time or 1e-4 * s.max_cycle_time, s.max_cycle_time, cycles),
    )


def best_by_search(s):
    """The highest profit that a brute-force search finds for a scenario."""

    def goal(price, cycle, share=0):
        demand = s.market_size * np.exp(-s.price_sensitivity * price)
        spare = np.maximum(s.production_rate - demand, 0)
        wait = share * cycle * spare / (spare + s.backlog_fraction * demand)
        return outcome(s, np.minimum(price, s.max_price or np.inf), cycle, wait).profit

    shares = [np.linspace(0, 0.99, 5)] if s.backorder_cost else []
    return brute_force(goal, *policy_axes(s, 16, 16), *shares, keep=2)


def simulate(s, demand, span, hazard):
    """Step the stock from age 0 until it sells out at `span`, under a cumulative hazard.

    Returns when production stops, the stock then, and its area with and without discounting.
    """

    def run(net, first, last, state):
        def slopes(v, y):  # in v = age^(1/4), and for the stock before decay
            age, stock = v**4, y[0] * np.exp(-hazard(v**4))
            rates = [net * np.exp(hazard(age)), stock * np.exp(-s.discount_rate * age), stock]
            return 4 * v**3 * np.array(rates)

        ends = first**0.25, last**0.25
        return solve_ivp(slopes, ends, state, "DOP853", rtol=1e-11, atol=1e-14 * demand).y[:, -1]

    def cycle(stop):
        made = run(s.production_rate - demand, 0, stop, [0, 0, 0])
        return made[0] * np.exp(-hazard(stop)), run(-demand, stop, span, made)

    stop = brentq(lambda stop: cycle(stop)[1][0], 1e-9 * span, span * (1 - 1e-12), xtol=1e-14)
    peak, (_, discounted, plain) = cycle(stop)
    return stop, peak, discounted, plain
