"""What discount makes paying 30% in advance as good as paying it on delivery?"""

from scipy.optimize import brentq

from acc_epq.runners import load_scenario, solve

prepaying = load_scenario("example-1").replace(procurement="lot")
on_delivery = solve(prepaying.replace(advance_fraction=0, cash_fraction=0.6))


def gain(discount: float) -> float:
    best = solve(prepaying.replace(advance_discount=discount))
    return (best.profit or 0) - (on_delivery.profit or 0)


discount = brentq(gain, 0, 0.5)
print(f"Prepaying breaks even at a discount of {discount:.3%}")
