"""A discrete-event simulator of the Cell Broadband Engine.

Programs use `cellsim.chip`, `cellsim.kernels`, `cellsim.machine` and `cellsim.runtime`. The functions here
run experiments on them. What those packages and this one name in `__all__` is public; the modules inside
them may change.
"""

from typing import TYPE_CHECKING

from cellsim.errors import InputError, ProgramError
from cellsim.exports import lazy_exports

if TYPE_CHECKING:
    from cellsim.analysis.plots import plot
    from cellsim.experiments.api import compare, explain, run, sensitivity, sweep, tune
    from cellsim.experiments.sweeps.result import load_sweep
    from cellsim.options import Option
else:
    __getattr__, __dir__ = lazy_exports(
        globals(),
        {
            "analysis.plots": ["plot"],
            "experiments.api": ["compare", "explain", "run", "sensitivity", "sweep", "tune"],
            "experiments.sweeps.result": ["load_sweep"],
            "options": ["Option"],
        },
    )

__all__ = [
    "InputError",
    "Option",
    "ProgramError",
    "compare",
    "explain",
    "load_sweep",
    "plot",
    "run",
    "sensitivity",
    "sweep",
    "tune",
]
