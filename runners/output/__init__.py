"""What is written: result tables, templates, checkpoints, and results in words."""
