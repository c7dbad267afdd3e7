"""The standard simplex method on a dense tableau, whose rows are spread over the SPEs."""
