"""Runs a compiled kernel for one unit of the chip, and keeps that unit's counts."""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from cellsim.errors import ProgramError
from cellsim.kernels.compiler.timing import Tariff
from cellsim.kernels.host import layout
from cellsim.kernels.host.direct import DirectNumerics
from cellsim.kernels.host.jit import load
from cellsim.kernels.host.numerics import Numerics
from cellsim.kernels.language.tree import (
    ArrayParameter,
    Element,
    Program,
    Type,
    Variable,
    reads_in,
    stores_in,
)

DTYPES: dict[Type, np.dtype[Any]] = {
    "int": np.dtype(np.int32),
    "single": np.dtype(np.float32),
    "double": np.dtype(np.float64),
}
_WORD_FORMATS: dict[Type, str] = {"bool": "?7x", "int": "i4x", "single": "d", "double": "d"}

Call = Callable[[Sequence[Any]], tuple[Any, int]]

# A call is the simulator's inner loop, so each kernel gets one without loops of its own.
_CALL = """
def bind(numerics, state, address, slow_check, fail):
    def call(arguments):
        try:
            [{names}] = arguments
            if {wrong_dtype}:
                slow_check(arguments)
            block = pack(address, {words})
        except (AttributeError, TypeError, ValueError, OverflowError, PackingError):
            slow_check(arguments)
            raise
        cycles = numerics(block)
        if cycles < 0:
            fail(-cycles)
        return {result}, cycles

    def repeat(first_arguments):
        [{names}] = first_arguments
        head = pack(address, {words})[:{head_bytes}]

        def call_again(arguments):
            try:
                block = head + pack_tail(*arguments[{leading}:])
            except (TypeError, ValueError, OverflowError, PackingError):
                slow_check(arguments)
                raise
            cycles = numerics(block)
            if cycles < 0:
                fail(-cycles)
            return {result}, cycles
        return call_again
    return call, repeat
"""


class Compiled:
    """A kernel for one processor at one precision."""

    def __init__(self, program: Program, numerics: Numerics | DirectNumerics, tariff: Tariff) -> None:
        self.name = program.name
        self.code_bytes = tariff.code_bytes
        loaded = {part.array.position for part in reads_in(program.body) if isinstance(part, Element)}
        self.reads = tuple(sorted(loaded))
        """The positions of the arguments that it may load from."""
        self.writes = tuple(sorted({element.array.position for element in stores_in(program.body)}))
        """The positions of the arguments that it may store to."""
        self.program, self.numerics, self.tariff = program, numerics, tariff

    @functools.cached_property
    def access_terms(self) -> list[np.ndarray[Any, Any]]:
        """For each array, a row for each counter that bears on it: its place, and its three weights."""
        counters = self.program.counters
        places = layout.WORDS_A_COUNTER * np.arange(counters)
        weights = np.array(self.tariff.accesses, np.int64).reshape(-1, 3, counters)
        return [np.column_stack([places, rows.T])[rows.any(axis=0)].copy(order="C") for rows in weights]

    def meter(self) -> Meter:
        """A new meter. The first one compiles the numerics, unless the cache has them."""
        return Meter(self)


class Meter:
    """The calls that one unit makes of one kernel."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        program, tariff = compiled.program, compiled.tariff
        results = layout.slot(program.counters)
        self._state = np.zeros(results + len(program.results), np.int64)
        counters = self._state[layout.slot(0) : results].reshape(-1, layout.WORDS_A_COUNTER).T
        self._by_cause = np.array(list(tariff.cycles.values()), np.int64)
        self._by_access = np.array(tariff.accesses, np.int64).reshape(-1, program.counters)
        self._positions = [array.position for array in program.arrays]
        counters[layout.COST] = self._by_cause.sum(axis=0)
        counters[layout.WIDTH] = tariff.widths
        self._last, self._total = counters[layout.LAST], counters[layout.TOTAL]
        self.tallies = [
            (position, terms.ctypes.data, self._last.ctypes.data, len(terms))
            for position, terms in zip(self._positions, compiled.access_terms, strict=True)
        ]
        """`accesses` for compiled code. For each array: its position, the addresses of its `access_terms`
        and of the last call's counts, and the number of those terms."""
        numerics = load(program.name, compiled.numerics.text)
        check = functools.partial(_check_arguments, program)
        call, repeat = _binder(program)(
            numerics, self._state.data, self._state.ctypes.data, check, self._fail
        )
        self.call: Call = call
        """Runs the kernel on a sequence of arguments, and gives its result and its cycles."""
        self.repeat: Callable[[Sequence[Any]], Call] = repeat
        """From the arguments of a call that has run, a quicker `call` for the same leading arrays."""

    def causes(self) -> dict[str, int]:
        """The cycles of all calls so far, by cause."""
        return dict(zip(self._compiled.tariff.cycles, (self._by_cause @ self._total).tolist(), strict=True))

    def arithmetic(self) -> tuple[int, int]:
        """The floating-point operations of all calls so far, and the cycles for which they held a pipe."""
        flops, held = (np.array(self._compiled.tariff.arithmetic, np.int64) @ self._total).tolist()
        # The PPU has two such pipes, and a divide may outlast its kernel.
        return flops, min(held, sum(self.causes().values()))

    def accesses(self) -> dict[int, tuple[int, int, bool]]:
        """What the last call did with each array argument, by position.

        That is the elements loaded, the elements stored, and whether most of them were scattered: reached
        through an index from memory, or down a column.
        """
        counts = zip(self._positions, self._by_access.dot(self._last).reshape(-1, 3).tolist(), strict=True)
        return {at: (loads, stores, 2 * apart > loads + stores) for at, (loads, stores, apart) in counts}

    def _fail(self, number: int) -> NoReturn:
        check = self._compiled.numerics.checks[number - 1]
        found = {"index": self._state[layout.BAD_INDEX], "length": self._state[layout.BAD_LENGTH]}
        caller = "" if check.site.kernel == self._compiled.name else f" (inlined in {self._compiled.name})"
        raise ProgramError(f"{check.site}{caller}: {check.problem.format(**found)}")


@functools.lru_cache(maxsize=1024)
def _binder(program: Program) -> Callable[..., Any]:
    names, wrong_dtype, words, formats = [], ["False"], [], ["=Q"]
    for position, entry in enumerate(program.parameters.values()):
        name = f"argument{position}"
        names.append(name)
        if isinstance(entry, Variable):
            words.append(name)
            formats.append(_WORD_FORMATS[entry.type])
            continue
        wrong_dtype.append(
            f"{name}.dtype is not dtypes['{entry.type}'] or len({name}.shape) != {entry.dimensions}"
        )
        words += [f"{name}.pointer", *(f"{name}.shape[{axis}]" for axis in range(entry.dimensions))]
        words += [f"{name}.stride"] * (entry.dimensions - 1)
        formats.append("Qq" if entry.dimensions == 1 else "Qqqq")
    results = f"unpack(state, {8 * layout.slot(program.counters)})" + ("" if program.returns_tuple else "[0]")
    leading = len(program.arrays)
    scope: dict[str, Any] = {
        "pack_tail": struct.Struct("=" + "".join(formats[1 + leading :])).pack,
        "dtypes": DTYPES,
        "PackingError": struct.error,
        "pack": struct.Struct("".join(formats)).pack,
        "unpack": struct.Struct(
            "=" + "".join(_WORD_FORMATS[each.type] for each in program.results)
        ).unpack_from,
    }
    text = _CALL.format(
        names=", ".join(names),
        wrong_dtype=" or ".join(wrong_dtype[1:] or wrong_dtype),
        words=", ".join(words),
        leading=leading,
        head_bytes=struct.calcsize("".join(formats[: 1 + leading])),
        result=results if program.results else None,
    )
    exec(text, scope)
    bind: Callable[..., Any] = scope["bind"]
    return bind


def _check_arguments(program: Program, arguments: Sequence[Any]) -> None:
    """Say what is wrong with the arguments, if anything."""
    if len(arguments) != len(program.parameters):
        wanted = f"{len(program.parameters)} arguments ({', '.join(program.parameters)})"
        raise ProgramError(f"kernel {program.name} takes {wanted}, not {len(arguments)}") from None
    for (name, entry), given in zip(program.parameters.items(), arguments, strict=True):
        is_buffer = hasattr(given, "pointer")
        found = f"a {len(given.shape)}-D buffer of {given.dtype}" if is_buffer else f"{given!r:.60}"
        if isinstance(entry, ArrayParameter):
            wanted = f"a {entry.dimensions}-D buffer of {DTYPES[entry.type]}"
            fits = found == wanted
        else:
            wanted = {"int": "a 32-bit int", "bool": "a bool"}.get(entry.type, "a float")
            fits = _packs(entry.type, given)
        if not fits:
            raise ProgramError(f"kernel {program.name}: {name} must be {wanted}, not {found}") from None


def _packs(kind: Type, value: object) -> bool:
    try:
        struct.pack("=" + _WORD_FORMATS[kind], value)
    except (struct.error, OverflowError, TypeError, ValueError):
        return False
    return True
