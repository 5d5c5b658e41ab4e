"""Several products under shared limits, by branch and price on a Dantzig–Wolfe decomposition.

In the order of a solve, which `solving` leads:

    products           reads the table
    joint_model        runs the extensions on a Pyomo model with a block for each product
    decomposition      finds the linking constraints, and what belongs to each product
    product_extension  puts that on the product's own model, written as `templates`
    branch_and_price   searches, with `subproblem`, `master`, `joint_nlp` and `branching`
    conclusion         reports, with `policies` and `shadow_prices`, as a `result.Portfolio`

A plan is one column for each product. A price is always a selling price: the multipliers of the
linking constraints are called duals.
"""

from .solving import solve_portfolio

__all__ = ["solve_portfolio"]
