"""The reference solver: the simplex method in rational arithmetic, on the host."""

from solvers.exact.driver import ExactResult, solve

__all__ = ["ExactResult", "solve"]
