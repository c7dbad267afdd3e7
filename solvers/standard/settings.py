"""The standard method's options, and its tolerances."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

Precision = type[np.float32] | type[np.float64]

STRETCH = 100
"""The most iterations between two refreshes."""


@dataclass(frozen=True)
class Settings:
    """What the user chose. `block` and `buffer_size` are None if the layout may choose them."""

    spes: int
    precision: str
    pricing: str
    protocol: str
    mailboxes: str
    residency: str
    buffers: int
    buffer_size: int | None
    block: int | None
    simd: bool
    unroll: int

    @classmethod
    def of(cls, options: object) -> Settings:
        """Take each field from the attribute of the same name."""
        return cls(**{entry.name: getattr(options, entry.name) for entry in fields(cls)})

    @property
    def stages(self) -> tuple[Precision, ...]:
        """The precisions that the solve goes through."""
        if self.precision == "mixed":
            return (np.float32, np.float64)
        return (np.float32,) if self.precision == "single" else (np.float64,)

    @property
    def by_mailbox(self) -> bool:
        return self.protocol == "mailbox" and self.spes > 0


@dataclass(frozen=True)
class Tolerances:
    """All are in the units of the scaled problem, whose typical entry, bound and cost are near 1."""

    noise: float
    """A smaller entry of a pivot row or column is taken as zero."""
    tiny_pivot: float
    """A smaller entry never blocks the ratio test."""
    safe_pivot: float
    """A smaller pivot is taken only if no column offers a safe one."""
    slack: float
    """How far Harris's ratio test lets a variable pass its bound."""
    feasibility: float
    """A larger violation starts phase I."""
    last_feasibility: float
    """If phase I cannot remove a violation this small, the problem counts as feasible."""
    optimality: float
    """A smaller reduced cost does not enter."""
    last_optimality: float
    """The same, for one stretch before an answer is given."""
    perturbation: float
    """The first widening of the bounds after a stall."""
    error: float
    """A larger error in the probe has the tableau rebuilt."""
    last_error: float
    """The same, before an answer is given."""


TOLERANCES: dict[Precision, Tolerances] = {
    np.float64: Tolerances(
        noise=1e-14,
        tiny_pivot=1e-9,
        safe_pivot=1e-5,
        slack=2e-10,
        feasibility=1e-9,
        last_feasibility=1e-8,
        optimality=1e-9,
        last_optimality=1e-12,
        perturbation=1e-6,
        error=1e-8,
        last_error=1e-11,
    ),
    np.float32: Tolerances(
        noise=1e-7,
        tiny_pivot=1e-5,
        safe_pivot=1e-3,
        slack=1e-5,
        feasibility=1e-4,
        last_feasibility=1e-3,
        optimality=1e-5,
        last_optimality=1e-6,
        perturbation=1e-3,
        error=1e-2,
        last_error=1e-4,
    ),
}
