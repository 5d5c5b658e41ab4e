"""A cycle under laws of age, stepped through time by SciPy. It shares no code with the model."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq


def play(s, span, *, decay, demand, holding, price, breaks=()):
    """From age 0 until stock sells out at `span`, with no shortage and no customer credit."""

    def run(output, first, last, state):
        def slopes(age, y):
            stock, sold = y[0], demand(age, y[0])
            money = np.array([price(age) * sold, holding(age) * stock])
            net = output - sold - decay(age) * stock
            return [net, sold, *money * np.exp(-s.discount_rate * age)]

        ages = sorted({first, last, *(age for age in breaks if first < age < last)})
        for start, end in pairwise(ages):
            inside = start + 1e-14, end - 1e-14
            state = solve_ivp(slopes, inside, state, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
        return state

    def cycle(knob):
        """The knob is the age at which production stops, or a lot that arrives at once."""
        made = [knob, 0, 0, 0] if is_instant else run(s.production_rate, 0, knob, [0, 0, 0, 0])
        return made[0], run(0, 0 if is_instant else knob, span, made)

    is_instant = s.production_rate == np.inf
    knob = brentq(lambda x: cycle(x)[1][0], 0, 1e7 if is_instant else span, xtol=1e-13)
    peak, (_, sold, revenue, held) = cycle(knob)
    lot = knob if is_instant else knob * s.production_rate
    return {
        "peak_stock": peak,
        "lot_size": lot,
        "units_sold": sold,
        "units_spoiled": lot - sold,
        "revenue": revenue,
        "holding": held,
    }
