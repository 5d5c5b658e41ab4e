"""Four products share 4000 of storage. The data are those of MO-book's multi-item EOQ."""

import math

import pyomo.environ as pyo

from acc_epq.formulation import build_model
from acc_epq.runners import load_scenario, solve_model

# holding cost, order cost, demand, space for a unit
products = [(1.0, 200, 1300, 3), (2.8, 250, 700, 8), (1.2, 200, 500, 5), (0.8, 180, 2000, 3)]

# No decay, interest or credit, instant production and a fixed price: the textbook's setting.
textbook = load_scenario("example-1").replace(
    theta=0, r=0, Ic=0, Ie=0, mu=0, P=1e12, procurement="lot", min_price=20, max_price=20
)

model = pyo.ConcreteModel()
model.product = pyo.Block(range(len(products)))
space_used = 0
for block, (h, order_cost, demand, space) in zip(model.product.values(), products, strict=True):
    market_size = demand * math.exp(textbook.price_sensitivity * 20)
    scenario = textbook.replace(holding_cost=h, order_cost=order_cost, market_size=market_size)
    build_model(scenario, case=1, block=block)  # without credit, every policy is in case 1
    space_used += space * block.peak_stock
model.storage = pyo.Constraint(expr=space_used <= 4000)
model.total = pyo.Objective(expr=sum(b.profit for b in model.product.values()), sense=pyo.maximize)

result = solve_model(model)
lots = [pyo.value(block.lot_size) for block in model.product.values()]
print(result.status, "lots:", ", ".join(f"{lot:.1f}" for lot in lots))
print(f"One more unit of storage is worth {result.shadow_prices['storage']:.3f} a year")
