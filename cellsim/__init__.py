"""A discrete-event simulator of the Cell Broadband Engine.

Programs use `cellsim.chip`, `cellsim.kernels`, `cellsim.machine` and `cellsim.runtime`. The functions here
run experiments on them. What those packages and this one name in `__all__` is public; the modules inside
them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from cellsim.errors import InputError, ProgramError

if TYPE_CHECKING:
    from cellsim.analysis.plots import plot
    from cellsim.experiments.api import compare, explain, run, sensitivity, sweep, tune
    from cellsim.experiments.sweeps.result import load_sweep
    from cellsim.options import Option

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

_HOMES = {
    "Option": "options",
    "compare": "experiments.api",
    "explain": "experiments.api",
    "load_sweep": "experiments.sweeps.result",
    "plot": "analysis.plots",
    "run": "experiments.api",
    "sensitivity": "experiments.api",
    "sweep": "experiments.api",
    "tune": "experiments.api",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Each is imported on first use, so that `cellsim --help` need not wait for Numba."""
        if name not in _HOMES:
            raise AttributeError(f"module 'cellsim' has no attribute {name!r}")
        return getattr(import_module(f"cellsim.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
