"""A whole machine: groups of parameters, addressed from outside as `group.name`."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import get_type_hints

from cellsim.errors import InputError
from cellsim.machine.cores import PpuParameters, SpuParameters
from cellsim.machine.cost import CostParameters
from cellsim.machine.interconnect import BusParameters, MemoryParameters, MfcParameters
from cellsim.machine.parameter import Spec, Value
from cellsim.machine.system import ChipParameters, PpeParameters, SpeParameters


@dataclass(frozen=True)
class Machine:
    """An immutable set of parameters. The defaults are the preset `cell`."""

    chip: ChipParameters = field(default_factory=ChipParameters)
    spe: SpeParameters = field(default_factory=SpeParameters)
    spu: SpuParameters = field(default_factory=SpuParameters)
    mfc: MfcParameters = field(default_factory=MfcParameters)
    ppe: PpeParameters = field(default_factory=PpeParameters)
    ppu: PpuParameters = field(default_factory=PpuParameters)
    bus: BusParameters = field(default_factory=BusParameters)
    memory: MemoryParameters = field(default_factory=MemoryParameters)
    cost: CostParameters = field(default_factory=CostParameters)

    def __post_init__(self) -> None:
        for key, value, spec in parameters(self):
            spec.accept(key, value)
        if self.spe.stack + self.spe.program + 256 > self.spe.local_store:
            raise InputError("spe.stack and spe.program must leave room in spe.local_store")
        if self.ppe.l1 > self.ppe.l2:
            raise InputError("ppe.l1 must not be larger than ppe.l2")
        if self.memory.banks & (self.memory.banks - 1):
            raise InputError(f"memory.banks must be a power of two, not {self.memory.banks}")
        chip = self.chip
        distinct = len(chip.positions) == len(set(chip.positions)) == chip.spes
        if not distinct or max(chip.positions) >= chip.sites:
            raise InputError(
                f"chip.placement must give each of the {chip.spes} SPEs its own position "
                f"from 0 to {chip.sites - 1}, not {list(chip.placement)}"
            )

    def settings(self) -> dict[str, Value]:
        """Every parameter by its `group.name`."""
        return {key: value for key, value, _ in parameters(self)}

    def with_settings(self, settings: Mapping[str, object]) -> Machine:
        """A copy with some parameters changed. Values may be text, as on a command line."""
        changes: dict[str, dict[str, Value]] = {}
        for key, given in settings.items():
            if key not in _DECLARED:
                raise InputError(
                    f"unknown parameter {key!r}; the nearest is {_nearest(key, list(_DECLARED))}"
                )
            group, name, spec = _DECLARED[key]
            present: Value = getattr(getattr(self, group), name)
            value = present if given is present else spec.accept(key, given)
            if value != present or type(value) is not type(present):
                changes.setdefault(group, {})[name] = value
        if not changes:
            return self
        return replace(
            self, **{group: replace(getattr(self, group), **new) for group, new in changes.items()}
        )


_DECLARED: dict[str, tuple[str, str, Spec]] = {
    f"{group}.{entry.name}": (group, entry.name, entry.metadata["spec"])
    for group, kind in get_type_hints(Machine).items()
    for entry in fields(kind)
}
"""The group, the name and the declaration of each parameter, by its key."""


def parameters(machine: Machine) -> Iterator[tuple[str, Value, Spec]]:
    """The key, value and declaration of each parameter."""
    for key, (group, name, spec) in _DECLARED.items():
        yield key, getattr(getattr(machine, group), name), spec


def _nearest(wrong: str, keys: list[str]) -> str:
    def likeness(key: str) -> float:
        forms = (key, key.partition(".")[2])
        return max(difflib.SequenceMatcher(None, wrong.lower(), form).ratio() for form in forms)

    return max(keys, key=likeness)
