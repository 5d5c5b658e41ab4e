"""What discount makes paying 30% in advance as good as paying it on delivery?"""

from scipy.optimize import brentq

from acc_epq.runners import load_scenario, solve

prepaying = load_scenario("example-1").replace(procurement="lot")
on_delivery = solve(prepaying.replace(advance_fraction=0, cash_fraction=0.6)).profit


def gain(discount):
    return solve(prepaying.replace(advance_discount=discount)).profit - on_delivery


discount = brentq(gain, 0, 0.5)
print(f"Prepaying breaks even at a discount of {discount:.3%}")
