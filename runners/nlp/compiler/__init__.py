"""From a Pyomo model to fast functions of its variables and parameters."""
