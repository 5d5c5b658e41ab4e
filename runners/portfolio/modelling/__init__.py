"""The joint model of the products, and its decomposition."""
