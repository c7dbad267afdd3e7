"""Which unit runs each of ASYNPLEX's roles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from cellsim.errors import InputError

INVERTER, COLUMN_MANAGER, BASIS_MANAGER = (
    "invert processor",
    "column selection manager",
    "basis change manager",
)

_INVERT_SPES = {"ppe": 0, "own-spe": 1, "shared": 0}
_MANAGER_SPES = {"ppe": 0, "one-spe": 1, "own-spes": 2, "shared": 0}
"""The SPEs that each choice takes beside those of the iteration processes. The first is preferred."""
_SPES_TO_SPARE = 7
"""With so many, quicker replies from managers on an SPE are worth more than another iteration process."""


@dataclass(frozen=True)
class Placement:
    iteration_processes: int
    invert_on: str
    managers_on: str

    @property
    def spes(self) -> int:
        return self.iteration_processes + _INVERT_SPES[self.invert_on] + _MANAGER_SPES[self.managers_on]

    @property
    def iterators(self) -> list[str]:
        """The names of the iteration processes."""
        return [f"iteration process {number}" for number in range(self.iteration_processes)]

    def units(self) -> dict[str, str]:
        """The unit of each role. If shared, the managers join the first process and the inverter the last."""
        count = self.iteration_processes
        units = {name: f"spe{number}" for number, name in enumerate(self.iterators)}
        units[INVERTER] = {"own-spe": f"spe{count}", "ppe": "ppe1", "shared": f"spe{count - 1}"}[
            self.invert_on
        ]
        free = count + _INVERT_SPES[self.invert_on]
        units[COLUMN_MANAGER], units[BASIS_MANAGER] = {
            "ppe": ("ppe0", "ppe0" if self.invert_on == "ppe" else "ppe1"),
            "one-spe": (f"spe{free}", f"spe{free}"),
            "own-spes": (f"spe{free}", f"spe{free + 1}"),
            "shared": ("spe0", "spe0"),
        }[self.managers_on]
        return units


def place(given: Mapping[str, Any], most: int) -> dict[str, Any]:
    """`spes` and the options of a placement, from those that were given and the machine's `most` SPEs."""
    spes = given.get("spes", None if "iteration_processes" in given else most)
    plenty = spes is not None and spes >= _SPES_TO_SPARE
    managers = sorted(_MANAGER_SPES, key=lambda choice: plenty and choice != "one-spe")
    possible = [
        Placement(count, invert_on, managers_on)
        for invert_on in ([given["invert_on"]] if "invert_on" in given else _INVERT_SPES)
        for managers_on in ([given["managers_on"]] if "managers_on" in given else managers)
        for count in (
            [given["iteration_processes"]] if "iteration_processes" in given else range(1, most + 1)
        )
    ]
    for placement in possible:
        if placement.spes == spes or (spes is None and placement.spes <= most):
            return asdict(placement) | {"spes": placement.spes}
    least, largest = min(each.spes for each in possible), max(each.spes for each in possible)
    chosen = " ".join(
        f"--{name.replace('_', '-')} {given[name]}" for name in asdict(possible[0]) if name in given
    )
    if least > (spes or most):
        limit = f"--spes is {spes}" if "spes" in given else f"the machine has {most}"
        raise InputError(f"{chosen} needs at least {least} SPEs, but {limit}")
    raise InputError(f"{chosen} can use at most {largest} SPE{'s' * (largest > 1)}, but --spes is {spes}")
