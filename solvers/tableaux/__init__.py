"""The tableaux of a small solve, pivot by pivot, for `--tableau`, the report and the lab.

The host recomputes them after the run, in exact arithmetic, from the pivots that the run made.
"""
