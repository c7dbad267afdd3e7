"""The dual revised simplex method, and three ways to spread it over the SPEs."""
