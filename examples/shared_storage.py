"""Four products share 4000 of storage. The data are those of MO-book's multi-item EOQ."""

import math

import pandas as pd

from acc_epq.runners import load_scenario, solve_portfolio

# A given demand, lots that arrive at once, and no decay or interest: the textbook's setting.
textbook = load_scenario("example-1").replace(
    price_sensitivity=0, P=math.inf, theta=0, r=0, Ic=0, Ie=0, mu=0, procurement="lot"
)
products = pd.DataFrame(
    {
        "market_size": [1300, 700, 500, 2000],
        "holding_cost": [1.0, 2.8, 1.2, 0.8],
        "order_cost": [200, 250, 200, 180],
        "space": [3, 8, 5, 3],
    }
)

result = solve_portfolio(products, base=textbook, share={"space*peak_stock": 4000})
lots = result.products["lot_size"].tolist()
print(result.status, "lots:", ", ".join(f"{lot:.1f}" for lot in lots))
print(f"One more unit of storage is worth {result.shadow_prices['space*peak_stock']:.3f} a year")
