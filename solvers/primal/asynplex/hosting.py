"""The host's part in a run of roles: their code beforehand, and their counters afterwards."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from functools import cache
from typing import Any

from cellsim.chip import Chip, Unit
from cellsim.runtime.workspace import Code, Workspace, compile_ahead, open_workspace
from solvers.primal.memory_layout import Image


def workspaces(chip: Chip, image: Image, needs: Iterable[tuple[str, Code]]) -> Callable[[Unit], Workspace]:
    """How a role gets its unit's one workspace, which has only the code that `needs` lists for that unit."""
    codes: dict[str, Code] = {}
    for name, code in needs:
        codes[name] = codes.get(name, Code()) + code
    for code in {code for name, code in codes.items() if name.startswith("spe")}:
        compile_ahead(code, chip.machine, simd=image.settings.simd)

    @cache
    def workspace(unit: Unit) -> Workspace:
        return open_workspace(
            unit, chip.memory, codes[unit.name], image.matrix.size, simd=image.settings.simd
        )

    return workspace


def add_counts(*parts: Any) -> dict[str, int]:
    """The sums, by name, of the fields of some dataclasses."""
    counts: Counter[str] = Counter()
    for part in parts:
        counts.update(asdict(part))
    return dict(counts)


def role_layouts(units: Mapping[str, str]) -> list[dict[str, int | str]]:
    return [{"role": role, "unit": unit} for role, unit in units.items()]
