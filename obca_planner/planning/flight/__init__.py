"""plan() in three dimensions: search, warm start, optimise, verify."""
