"""Machine parameters, presets and machine files."""

from cellsim.machine.loader import load_machine
from cellsim.machine.machine import Machine

__all__ = ["Machine", "load_machine"]
