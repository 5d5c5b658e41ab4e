"""From what the search found to the Solution that `solve` returns."""
