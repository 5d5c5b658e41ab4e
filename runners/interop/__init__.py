"""Working with other Pyomo code: solving a user's own model, and exporting ours."""
