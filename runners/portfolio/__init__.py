"""Several products under shared limits, by branch and price on a Dantzig–Wolfe decomposition.

In the order of a solve, which `solving` leads:

    modelling.products           reads the table
    modelling.joint_model        runs the extensions on a Pyomo model with a block for each product
    modelling.decomposition      finds, by their `terms`, which constraints link the products
    modelling.product_extension  puts each product's part on its own model, as `templates`
    branch_and_price             searches, with `column_pool`, `subproblem`, `master`, `joint_nlp`
                                 and `branching`
    common_cycle                 searches over the cycle too, with `tied_nlp`, if products share one
    conclusion                   reports, with `policies` and `shadow_prices`, as a `Portfolio`
    line                         adds the schedule, if the products are made on one line

The words that these modules share:

    linking constraint  a constraint with terms of several products
    use                 one product's term in a linking constraint
    dual                a linking constraint's multiplier; a price is always a selling price
    column              one policy of one product, or the choice to drop the product
    plan                one column for each product
    unlinked            at zero duals, as if nothing were shared
    tie                 the constraint that a product's cycle is the common cycle
"""

from .solving import solve_portfolio

__all__ = ["solve_portfolio"]
