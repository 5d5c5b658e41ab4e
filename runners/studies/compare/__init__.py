"""Solvers side by side on the same problems, all scored in the same way. Start with `study.py`."""

from .study import Comparison, compare

__all__ = ["Comparison", "compare"]
