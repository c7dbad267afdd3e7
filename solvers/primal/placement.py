"""The placement: which unit runs each of ASYNPLEX's roles."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from cellsim.errors import InputError

_INVERT_SPES = {"ppe": 0, "own-spe": 1, "shared": 0}
_MANAGER_SPES = {"ppe": 0, "one-spe": 1, "own-spes": 2, "shared": 0}
"""The SPEs that each choice takes beside those of the iteration processes. Earlier choices are preferred."""
_SPES_TO_SPARE = 7
"""From this number on, quicker replies from managers on an SPE are worth more than another process."""


@dataclass(frozen=True)
class Placement:
    """The number of iteration processes, and where the other roles run."""

    iteration_processes: int
    invert_on: str
    managers_on: str

    @property
    def spes(self) -> int:
        return self.iteration_processes + _INVERT_SPES[self.invert_on] + _MANAGER_SPES[self.managers_on]

    def units(self) -> list[str]:
        """The units of the iteration processes, the invert processor, and the column and basis managers."""
        count = self.iteration_processes
        free = count + _INVERT_SPES[self.invert_on]
        processes = [f"spe{number}" for number in range(count)]
        inverter = {"ppe": "ppe1", "own-spe": f"spe{count}", "shared": processes[-1]}
        managers = {
            "ppe": ("ppe0", "ppe0" if self.invert_on == "ppe" else "ppe1"),
            "one-spe": (f"spe{free}", f"spe{free}"),
            "own-spes": (f"spe{free}", f"spe{free + 1}"),
            "shared": ("spe0", "spe0"),
        }
        return [*processes, inverter[self.invert_on], *managers[self.managers_on]]


def place(given: Mapping[str, Any], most: int) -> dict[str, Any]:
    """Choose `spes` and the placement's options, from those `given`, for a machine of `most` SPEs."""
    spes = given.get("spes", None if "iteration_processes" in given else most)
    managers = list(_MANAGER_SPES)
    if spes is not None and spes >= _SPES_TO_SPARE:
        managers.insert(0, "one-spe")

    def choices(name: str, preferred: Iterable[Any]) -> Iterable[Any]:
        return [given[name]] if name in given else preferred

    possible = [
        Placement(count, invert_on, managers_on)
        for invert_on in choices("invert_on", _INVERT_SPES)
        for managers_on in choices("managers_on", managers)
        for count in choices("iteration_processes", range(1, most + 1))
    ]
    for placement in possible:
        if placement.spes == spes or (spes is None and placement.spes <= most):
            return asdict(placement) | {"spes": placement.spes}
    least = min(each.spes for each in possible)
    largest = max(each.spes for each in possible)
    chosen = " ".join(
        f"--{name.replace('_', '-')} {given[name]}" for name in asdict(possible[0]) if name in given
    )
    if least > (spes or most):
        limit = f"--spes is {spes}" if "spes" in given else f"the machine has {most}"
        raise InputError(f"{chosen} needs at least {least} SPEs, but {limit}")
    raise InputError(f"{chosen} can use at most {largest} SPE{'s' * (largest > 1)}, but --spes is {spes}")
