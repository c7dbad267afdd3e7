"""Linear programming on the simulated Cell. The manual is docs/solving.md."""

from solvers.result import Result
from solvers.solving import solve

__all__ = ["Result", "solve"]
