"""Many scenarios at once: batches, sweeps, solver comparisons and the audit of the paper."""
