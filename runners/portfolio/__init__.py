"""Several products under shared limits."""

from .solving import solve_portfolio

__all__ = ["solve_portfolio"]
