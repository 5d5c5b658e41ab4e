"""Any Pyomo NLP as numbers: compiled, scaled, checked and priced."""
