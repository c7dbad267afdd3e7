"""Linear programming on the simulated Cell. docs/python.md is the reference.

What `__all__` names is public; the modules inside may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from solvers.api import solve
    from solvers.experiments.api import load_sweep, sweep, tune
    from solvers.lp import Problem, load, write_problem
    from solvers.result import Result
    from solvers.scipy_interface import LinprogResult, linprog
    from solvers.simplex.monitor import Pivot

__all__ = [
    "LinprogResult",
    "Pivot",
    "Problem",
    "Result",
    "linprog",
    "load",
    "load_sweep",
    "solve",
    "sweep",
    "tune",
    "write_problem",
]

_HOMES = {
    "scipy_interface": ("LinprogResult", "linprog"),
    "lp": ("Problem", "load", "write_problem"),
    "result": ("Result",),
    "api": ("solve",),
    "experiments.api": ("load_sweep", "sweep", "tune"),
    "simplex.monitor": ("Pivot",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Each is imported on first use, so that `cellsim --help` need not wait for Numba."""
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"solvers.{module}"), name)
        raise AttributeError(f"module 'solvers' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
