"""A scenario as pieces for the engine, and what the engine finds as a policy."""
