"""Reading and writing what users keep: scenarios, extensions, tables and checkpoints."""
