"""What belongs to the publication alone: its heuristic, and the audit of its results."""
