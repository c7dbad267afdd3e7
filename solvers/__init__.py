"""Linear programming on the simulated Cell. docs/python.md is the reference.

What `__all__` names is public; the modules inside may change.
"""

from typing import TYPE_CHECKING

from cellsim.exports import lazy_exports

if TYPE_CHECKING:
    from solvers.api import solve
    from solvers.experiments.api import load_sweep, sweep, tune
    from solvers.lp import Problem, load, write_problem
    from solvers.result import Result
    from solvers.scipy_interface import LinprogResult, linprog
    from solvers.simplex.monitor import Pivot
else:
    __getattr__, __dir__ = lazy_exports(
        globals(),
        {
            "api": ["solve"],
            "experiments.api": ["load_sweep", "sweep", "tune"],
            "lp": ["Problem", "load", "write_problem"],
            "result": ["Result"],
            "scipy_interface": ["LinprogResult", "linprog"],
            "simplex.monitor": ["Pivot"],
        },
    )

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
