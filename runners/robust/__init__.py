"""One price and cycle time for inputs that are not yet known: a stochastic program.

A draw is one realisation of the inputs, with its probability. `solve` has the steps of the method,
and `equivalent` states the problem.
"""

from .solve import solve_robust

__all__ = ["solve_robust"]
