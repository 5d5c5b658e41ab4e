"""What changes over a cycle: laws of age, the share who wait, and a user's own integrals."""
