"""The model beside measurements of real hardware.

Each module in `_MODULES` has a function `groups()`, which returns its measurements as a list of `Group`.
"""

from collections.abc import Mapping

from cellsim.experiments.validation import interconnect, processors, transfers
from cellsim.experiments.validation.comparison import Validation, compare

__all__ = ["Validation", "validate"]

_MODULES = (
    transfers,
    interconnect,
    processors,
)


def validate(settings: Mapping[str, object]) -> Validation:
    """Rerun every measurement on the preset of the machine that it was taken on, with `settings` on top."""
    return compare([group for module in _MODULES for group in module.groups()], settings)
