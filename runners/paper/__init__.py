"""The audit of the publication: its results, conclusions and theorems against its equations."""
