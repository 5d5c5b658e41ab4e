"""From a scenario to a checked solution."""
