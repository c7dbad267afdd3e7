"""Sweeps of solves: `cellsim.experiments.sweeps`, bound to linear programs and the options of `solve`."""
