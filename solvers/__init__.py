"""Linear programming on the simulated Cell."""
