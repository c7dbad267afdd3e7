"""A discrete-event simulator of the Cell Broadband Engine.

Programs use `cellsim.chip`, `cellsim.kernels`, `cellsim.machine` and `cellsim.runtime`. What those packages
and this one name in `__all__` is public; the modules inside them may change.
"""

from cellsim.errors import InputError, ProgramError

__all__ = ["InputError", "ProgramError"]
