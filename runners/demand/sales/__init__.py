"""Reading a sales table, and adding it up to one row for each period."""
