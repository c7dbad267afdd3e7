"""Whether a problem fits main memory and the local stores, and what would make it fit.

A refusal offers only remedies that have passed the same check that the problem has just failed.
"""

from __future__ import annotations

import inspect
from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from cellsim.chip.spe import free_bytes
from cellsim.errors import InputError
from cellsim.machine import Machine
from cellsim.runtime.transfers import LINE, QUADWORD
from solvers.simplex.capacity import ample_memory
from solvers.standard.field_indices import MOST_VARIABLES, ROW_FIELDS
from solvers.standard.layout import Layout, padded_shape, precisions
from solvers.standard.memory_layout import matrix_bytes
from solvers.standard.options import StandardOptions
from solvers.standard.planner import largest_block, plan_stages
from solvers.standard.programs import RUNTIME_KERNELS, spe_kernels

_Remedy = dict[str, Any]
"""Changes to make together: options by their names, and machine parameters by their dotted keys."""

_SMALL_BUFFERS = 16384
"""More bytes of main memory than the records and the padding between arrays take."""
_AMPLE = 1 << 50
"""More bytes than any layout needs."""
_AMPLE_BUFFER = 8192
"""More bytes than the smallest step of any pass needs."""
_MOST_SPES_COUNTED = 4096
_OWN_OPTIONS = inspect.get_annotations(StandardOptions).keys() & asdict(StandardOptions()).keys()


def refuse_if_too_large(
    shape: tuple[int, int], nonzeros: int, options: StandardOptions, machine: Machine
) -> None:
    """Raise an error, before any work is done, if main memory cannot hold the tableau."""
    if sum(padded_shape(shape, options)) > MOST_VARIABLES:
        raise InputError(f"the standard method numbers at most {MOST_VARIABLES:,} rows and columns together")

    def works(changed: StandardOptions, larger: Machine) -> bool:
        if changed.method == "dual":  # which would refuse any option of this method's own
            plain = all(getattr(changed, name) == getattr(StandardOptions, name) for name in _OWN_OPTIONS)
            return plain and ample_memory(shape, nonzeros) <= larger.memory.size
        return _memory_needed(shape, changed) <= larger.memory.size

    needed = _memory_needed(shape, options)
    if needed > machine.memory.size:
        raise _refusal(
            f"the standard method's dense tableau of {shape[0]:,} x {shape[1]:,} and its other data need "
            f"{needed / 2**20:,.1f} MiB, but the machine has {machine.memory.size / 2**20:,.1f} MiB",
            [
                {"memory.size": 1 << needed.bit_length()},
                {"precision": "single"},
                {"block": 1},
                {"method": "dual"},
            ],
            options,
            machine,
            works,
        )


def _memory_needed(shape: tuple[int, int], options: StandardOptions) -> int:
    """The bytes of each stage's matrix, tableau, two states and held-back pivots, and of a saved basis."""
    padded = padded_shape(shape, options)
    states = (2 * ROW_FIELDS + largest_block(options), sum(padded))
    stages = (2 * matrix_bytes(padded, each) + matrix_bytes(states, each) for each in precisions(options))
    return sum(stages) + 16 * sum(padded) + _SMALL_BUFFERS


def plan_or_refuse(shape: tuple[int, int], options: StandardOptions, machine: Machine) -> list[Layout]:
    """The layout of each stage. Raise an error if the local stores or the buffers are too small for any."""
    free = _free_for_data(machine, options)
    if layouts := plan_stages(shape, options, free):
        return layouts

    def fits(room: int, **changes: Any) -> bool:
        return bool(plan_stages(shape, replace(options, **changes), room))

    def works(changed: StandardOptions, larger: Machine) -> bool:
        room = _free_for_data(machine, changed) + larger.spe.local_store - machine.spe.local_store
        return bool(plan_stages(shape, changed, room))

    buffer: _Remedy = {}
    if options.buffer_size and options.buffer_size < _AMPLE_BUFFER and not fits(_AMPLE):
        sizes = range(options.buffer_size, _AMPLE_BUFFER, QUADWORD)
        buffer["buffer_size"] = _least(sizes, lambda size: fits(_AMPLE, buffer_size=size))
    missing = _least(range(0, _AMPLE, LINE), lambda more: fits(free + more, **buffer))
    store = {"spe.local_store": machine.spe.local_store + missing} if missing else {}
    remedies = [buffer | store]

    if buffer:
        cause = f"a buffer of {options.buffer_size:,} bytes is too small"
    elif options.residency == "resident":
        cause = (
            f"the tableau cannot be resident: an SPE needs {machine.spe.local_store + missing:,} bytes "
            f"and has {machine.spe.local_store:,}, so {missing:,} bytes are missing; "
        )
        counts = range(options.spes, _MOST_SPES_COUNTED)
        spes = _least(counts, lambda count: fits(free, spes=count))
        if spes in counts:
            cause += f"it takes {spes} SPEs, {spes - options.spes} more"
            remedies.append({"spes": spes} | ({"chip.spes": spes} if spes > machine.chip.spes else {}))
        else:
            cause += "more SPEs would not do"
        remedies.append({"residency": "auto"})
    else:
        wanted = f"{options.buffers} x {options.buffer_size:,} bytes of" if options.buffer_size else "its"
        cause = (
            f"a local store has {max(free, 0):,} bytes free beside the solver's code and stack, "
            f"too few for {wanted} buffers and other data"
        )
        remedies += [{"buffers": 1}, {"buffer_size": 1024}]
    raise _refusal(cause, [*remedies, {"spes": 0}], options, machine, works)


def _free_for_data(machine: Machine, options: StandardOptions) -> int:
    """What a local store has left beside the stack and the code of every precision. It may be negative."""
    if options.spes == 0:
        return 0
    empty = free_bytes(machine)
    code = sum(empty - free_bytes(machine, spe_kernels(options), each) for each in precisions(options))
    return free_bytes(machine, RUNTIME_KERNELS, np.float64) - code


def _least(sizes: range, enough: Callable[[int], bool]) -> int:
    """By bisection, the first of the sizes that is `enough`, or a size past their end."""
    return sizes.start + sizes.step * bisect_left(sizes, True, key=enough)


def _refusal(
    cause: str,
    remedies: Iterable[_Remedy],
    options: StandardOptions,
    machine: Machine,
    works: Callable[[StandardOptions, Machine], bool],
) -> InputError:
    """An error that gives its cause, and as flags those remedies that are allowed and work."""
    advice = []
    for remedy in remedies:
        parameters = {key: value for key, value in remedy.items() if "." in key}
        changes = {key: value for key, value in remedy.items() if key not in parameters}
        try:
            larger = machine.with_settings(parameters)
        except InputError:  # no machine can have so much
            continue
        if works(replace(options, **changes), larger):
            flags = [f"--{name.replace('_', '-')} {value}" for name, value in changes.items()]
            flags += [f"--set {key}={value}" for key, value in parameters.items()]
            advice.append(" ".join(flags))
    return InputError(f"{cause}. What would fit: {'; or '.join(advice)}" if advice else cause)
