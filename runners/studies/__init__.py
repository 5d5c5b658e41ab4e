"""Many scenarios at once: batches, sweeps and comparisons of solvers."""
