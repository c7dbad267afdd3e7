"""A kernel as one unit holds it: its meter, and the calls that need no check again."""

from __future__ import annotations

import struct
from contextlib import suppress
from typing import Any

import numpy as np

from cellsim.chip.races.checker import RaceChecker
from cellsim.chip.races.shadow import READ, WRITE
from cellsim.kernels.meter import Call, Compiled, Meter

PreparedCall = tuple[Call, list[int]]
"""The function that runs a kernel on some arrays, and the positions of the volatile ones among them."""

MOST_PREPARED = 128
"""The most calls of one kernel, and the most views to spin on or to reserve, that a unit keeps prepared."""
_MOST_RECENT = 16


class LoadedKernel:
    """A compiled kernel as one unit holds it."""

    meter: Meter
    """Counts the unit's calls. It is made at the first call, since making it compiles the host code."""

    def __init__(self, compiled: Compiled, races: RaceChecker | None, least_arrays: int) -> None:
        self.compiled = compiled
        self.name = compiled.name
        self.action = races.action(f"kernel {compiled.name}") if races else 0
        self.accesses = tuple(
            (dict.fromkeys(compiled.reads, READ) | dict.fromkeys(compiled.writes, WRITE)).items()
        )
        """The position of each array argument that the kernel uses, with READ or WRITE."""
        self.dtypes: tuple[tuple[int, np.dtype[Any]], ...] = ()
        """The position and type of each array argument in the last call that was checked in full."""
        arrays = [array.position for array in compiled.program.arrays]
        is_worth_keeping = len(arrays) >= least_arrays and arrays == list(range(len(arrays)))
        self.leading = len(arrays) if is_worth_keeping else 0
        """The number of its arrays, if they are its first arguments and its calls are to be kept."""
        self.prepared: dict[tuple[Any, ...], PreparedCall] = {}
        """Calls by their leading arrays, which need no check again."""
        self._recent: set[tuple[Any, ...]] = set()
        self.cycles_cut = 0
        """The part of the last call that lay beyond the cycle limit."""

    def keep(self, arguments: tuple[Any, ...], volatile: list[int]) -> None:
        """Take a call that has been checked, and prepare it if its arrays have come lately."""
        arrays = arguments[: self.leading]
        if arrays in self._recent:
            if len(self.prepared) >= MOST_PREPARED:
                self.prepared.clear()
            with suppress(struct.error, TypeError, ValueError, OverflowError):  # the call will say why
                self.prepared[arrays] = self.meter.repeat(arguments), volatile
        elif len(self._recent) < _MOST_RECENT:
            self._recent.add(arrays)
        else:
            self._recent = {arrays}

    def account(self) -> tuple[dict[str, int], int, int]:
        """The cycles of all calls by cause, their flops, and the cycles for which those held a pipe.

        If the cycle limit has cut the last call short, each figure loses the same share.
        """
        causes = self.meter.causes()
        flops, flop_cycles = self.meter.arithmetic()
        if not self.cycles_cut:
            return causes, flops, flop_cycles
        kept = sum(causes.values()) - self.cycles_cut
        causes = {cause: max(count, 0) for cause, count in causes.items()}
        whole = sum(causes.values())
        causes = {cause: count * kept // whole for cause, count in causes.items()}
        causes[max(causes, key=causes.__getitem__)] += kept - sum(causes.values())
        return causes, flops * kept // whole, flop_cycles * kept // whole
