"""Thousands of scenarios at once, by a vectorised Newton method."""
