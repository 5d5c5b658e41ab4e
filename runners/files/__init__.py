"""The small files that users write: scenarios and extensions."""
