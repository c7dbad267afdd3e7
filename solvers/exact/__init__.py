"""The reference solver: the simplex method in rational arithmetic, on the host."""

from solvers.exact.solving import ExactResult, solve

__all__ = ["ExactResult", "solve"]
