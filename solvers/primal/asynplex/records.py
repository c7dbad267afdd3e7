"""What the host gathers from the roles of a run for its `Outcome`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from solvers.outcome import Progress
from solvers.primal.choices import Pivot


class PivotLog:
    """Is called with each pivot, by whichever process makes it."""

    def __init__(self, progress: Progress | None) -> None:
        self.pivots: list[tuple[int, int]] = []
        self._progress = progress

    def __call__(self, pivot: Pivot) -> None:
        self.pivots.append((pivot.entering, pivot.leaving))
        if self._progress is not None:
            self._progress(len(self.pivots))


def add_counts(*parts: Any) -> dict[str, int]:
    """The sums, by name, of the fields of some dataclasses."""
    counts: Counter[str] = Counter()
    for part in parts:
        counts.update(asdict(part))
    return dict(counts)


def role_layouts(units: Mapping[str, str]) -> list[dict[str, int | str]]:
    return [{"role": role, "unit": unit} for role, unit in units.items()]
