"""`fit` and `compare`: they run rows of the table of methods, and name no family."""
