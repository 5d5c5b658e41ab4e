"""One price and cycle time for inputs that are not yet known."""

from .solve import solve_robust

__all__ = ["solve_robust"]
