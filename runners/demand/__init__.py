"""Demand from a sales history, and how far to trust it."""

from .fit import fit_demand

__all__ = ["fit_demand"]
