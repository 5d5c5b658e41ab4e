"""Applying a user's function to a model, and refusing what would give a wrong answer."""
