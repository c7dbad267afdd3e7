"""The primal revised simplex method: sequential, on two processors, and as ASYNPLEX."""
