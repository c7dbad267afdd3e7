"""A compiled kernel, and the meter that runs it for one unit of the chip and keeps that unit's counts."""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from cellsim.errors import ProgramError
from cellsim.kernels.cost_table import CostTable
from cellsim.kernels.host import flags
from cellsim.kernels.host.function import host_function
from cellsim.kernels.host.state import MOST_PARTIALS, Row, Word, last_arguments
from cellsim.kernels.language.tree import QUADWORD, ArrayParameter, Program, Type, loads_in, stores_in

if TYPE_CHECKING:
    from cellsim.kernels.compiler.lowered import Lowered

DTYPES: dict[Type, np.dtype[Any]] = {
    "int": np.dtype(np.int32),
    "single": np.dtype(np.float32),
    "double": np.dtype(np.float64),
}
_WORD_FORMATS: dict[Type, str] = {"bool": "?7x", "int": "i4x", "single": "d", "double": "d"}

Call = Callable[[Sequence[Any]], tuple[Any, int]]
"""Runs a kernel on a sequence of arguments, and gives its result and its cycles."""
LineTables = Callable[[Any], int]
"""Gives the address of the header of an array's line table, through which a kernel uses the PPE's caches."""

# A call is the simulator's inner loop, so each kernel gets its own text, which has no loop over parameters.
_CALL_TEMPLATE = """
def bind(function, state, address, check_arguments, fail, line_table):
    def call(arguments):
        try:
            [{names}] = arguments
            if {has_wrong_array}:
                check_arguments(arguments)
            block = pack(address, {words})
        except (AttributeError, TypeError, ValueError, OverflowError, PackingError):
            check_arguments(arguments)
            raise
        cycles = function(block)
        if cycles < 0:
            fail(-cycles)
        return {result}, cycles

    def repeat(first_arguments):
        [{names}] = first_arguments
        head = pack(address, {words})[:{head_bytes}]

        def call_again(arguments):
            try:
                block = head + pack_tail(*arguments[{arrays}:])
            except (TypeError, ValueError, OverflowError, PackingError):
                check_arguments(arguments)
                raise
            cycles = function(block)
            if cycles < 0:
                fail(-cycles)
            return {result}, cycles
        return call_again
    return call, repeat
"""


def dtype_of(array: ArrayParameter) -> np.dtype[Any]:
    """The type of the elements that an array parameter takes."""
    if array.type != "int":
        return DTYPES[array.type]
    return np.dtype(f"{'int' if array.is_signed else 'uint'}{8 * array.size}")


class CallAbandoned(Exception):
    """A call was ended early, after `cycles`, because its meter's `is_too_long` said so."""

    def __init__(self, cycles: int) -> None:
        self.cycles = cycles


class Compiled:
    """A kernel for one processor at one precision."""

    def __init__(self, program: Program, unit: str, costs: CostTable, lower: Callable[[], Lowered]) -> None:
        self.name = program.name
        self.program = program
        self.costs = costs
        self.lower = lower
        """Compiles the machine code again. The cache keeps only its costs."""
        self.code_bytes = costs.code_bytes
        self.reads = tuple(sorted({element.array.position for element in loads_in(program.body)}))
        """The positions of the arguments that the kernel may load from."""
        self.writes = tuple(sorted({element.array.position for element in stores_in(program.body)}))
        """The positions of the arguments that the kernel may store to."""
        self.spu_singles = unit == "spu" and any(array.type == "single" for array in program.arrays)
        self.access_weights = np.array(costs.accesses, np.int64).reshape(-1, 2, program.counters)
        """The loads and stores that one count adds, by array and counter."""
        self.pipe_weights = np.array(list(costs.pipes.values()), np.int64)
        """The cycles for which one count holds a pipe, by pipe and counter."""
        self.port_weights = np.array(costs.port_cycles, np.int64)
        """The cycles for which one count has the local store's port, by counter."""

    def meter(self, line_tables: LineTables | None = None) -> Meter:
        """A new meter. The first one compiles the host code, unless the cache has it.

        With `line_tables`, the kernel's loads and stores go through the PPE's caches.
        """
        return Meter(self, line_tables)


class Meter:
    """The calls that one unit makes of one kernel."""

    def __init__(self, compiled: Compiled, line_tables: LineTables | None) -> None:
        program = compiled.program
        self._compiled = compiled
        self._cycles_by_cause = np.array(list(compiled.costs.cycles.values()), np.int64)
        results_start = Row.RESULTS.start(program)
        self._state = np.zeros(last_arguments(program).stop, np.int64)
        rows = self._state[Row.COST.start(program) : results_start].reshape(-1, program.counters)
        rows[Row.COST] = self._cycles_by_cause.sum(axis=0)
        rows[Row.WIDTH] = compiled.costs.widths
        rows[Row.GUARD] = compiled.costs.guards
        rows[Row.LANES] = compiled.costs.lanes
        assert (rows[Row.WIDTH][rows[Row.LANES] > 1] <= MOST_PARTIALS).all()
        self._state[Word.FIND_FLAGS] = flags.function_address()
        self._state[Word.MISALIGNMENT] = QUADWORD - 1
        self.counts = rows[Row.LAST]
        """The value of each counter in the last call."""
        self._totals = rows[Row.TOTAL]
        self.is_too_long: Callable[[int], bool] = lambda cycles: False
        """Asked now and then during a long call, with its cycles so far, whether to abandon it."""
        self._reporter = self._report  # kept, since the compiled code holds only its address
        self._state[Word.REPORT] = id(self._reporter)
        has_caches = line_tables is not None
        function = host_function(program, compiled.spu_singles, has_caches)
        check = functools.partial(_check_arguments, program)
        call, repeat = _binder(program, has_caches)(
            function, self._state.data, self._state.ctypes.data, check, self._fail, line_tables
        )
        self.call: Call = call
        self.repeat: Callable[[Sequence[Any]], Call] = repeat
        """From the arguments of a call that has run, makes a quicker `call` for the same leading arrays."""

    @property
    def flags(self) -> int:
        """The flags word of the last call, which says which of its arrays were unaligned or overlapped."""
        return int(self._state[Word.FLAGS])

    def take_rows_as_aligned(self) -> None:
        """Let every array, and every row of one, count as starting on a quadword, wherever it is."""
        self._state[Word.MISALIGNMENT] = 0
        self._state[last_arguments(self._compiled.program)] = -1  # The next call must find its flags afresh.

    def causes(self) -> dict[str, int]:
        """The cycles of all calls so far, by cause."""
        cycles = (self._cycles_by_cause @ self._totals).tolist()
        return dict(zip(self._compiled.costs.cycles, cycles, strict=True))

    def arithmetic(self) -> tuple[int, int]:
        """The floating-point operations of all calls so far, and the cycles for which they held a pipe."""
        flops, held = (np.array(self._compiled.costs.arithmetic, np.int64) @ self._totals).tolist()
        # The PPU has two floating-point pipes, and a divide may outlast its kernel.
        return flops, min(held, sum(self.causes().values()))

    def accesses(self) -> dict[int, tuple[int, int]]:
        """The elements that the last call loaded and stored, for each array argument by its position."""
        counts = (self._compiled.access_weights @ self.counts).tolist()
        return {
            array.position: (loads, stores)
            for array, (loads, stores) in zip(self._compiled.program.arrays, counts, strict=True)
        }

    def pipe_shares(self, cycles: int) -> dict[str, float]:
        """The share of the last call's `cycles` for which it held each pipe."""
        shares = (self._compiled.pipe_weights @ self.counts / cycles).tolist()
        return dict(zip(self._compiled.costs.pipes, shares, strict=True))

    def port_cycles(self) -> int:
        """The cycles in which the last call's loads and stores had the local store's port."""
        return int(self._compiled.port_weights.dot(self.counts))

    def _report(self) -> None:
        cycles = int(self._cycles_by_cause.sum(axis=0) @ self.counts)
        if self.is_too_long(cycles):
            self._totals += self.counts
            raise CallAbandoned(cycles)

    def _fail(self, number: int) -> NoReturn:
        from cellsim.kernels.host.codegen import checks_of

        name = self._compiled.name
        site, problem = checks_of(self._compiled.program)[number - 1]
        caller = "" if site.kernel == name else f" (inlined in {name})"
        problem = problem.format(index=self._state[Word.BAD_INDEX], length=self._state[Word.BAD_LENGTH])
        raise ProgramError(f"{site}{caller}: {problem}")


@functools.lru_cache(maxsize=1024)
def _binder(program: Program, has_caches: bool) -> Callable[..., Any]:
    """The function `bind` of the template, written out for a kernel's parameters."""
    names = [f"argument{position}" for position in range(len(program.parameters))]
    array_tests = []
    words = []
    formats = ["=Q"]
    for name, parameter in zip(names, program.parameters.values(), strict=True):
        if isinstance(parameter, ArrayParameter):
            array_tests.append(f"{name}.dtype is not {dtype_of(parameter)}_dtype")
            array_tests.append(f"len({name}.shape) != {parameter.dimensions}")
            words += [f"{name}.pointer", f"{name}.shape[0]"]
            if parameter.dimensions == 2:
                words += [f"{name}.shape[1]", f"{name}.stride"]
            formats.append("Qq" if parameter.dimensions == 1 else "Qqqq")
            if has_caches:
                words.append(f"line_table({name})")
                formats[-1] += "Q"
        else:
            words.append(name)
            formats.append(_WORD_FORMATS[parameter.type])
    result = f"unpack(state, {8 * Row.RESULTS.start(program)})"
    if not program.returns_tuple:
        result += "[0]"
    arrays = len(program.arrays)
    text = _CALL_TEMPLATE.format(
        names=", ".join(names),
        has_wrong_array=" or ".join(array_tests) or False,
        words=", ".join(words),
        arrays=arrays,
        head_bytes=struct.calcsize("".join(formats[: 1 + arrays])),
        result=result if program.results else None,
    )
    result_formats = "".join(_WORD_FORMATS[variable.type] for variable in program.results)
    scope: dict[str, Any] = {
        **{f"{dtype}_dtype": dtype for dtype in map(dtype_of, program.arrays)},
        "PackingError": struct.error,
        "pack": struct.Struct("".join(formats)).pack,
        "pack_tail": struct.Struct("=" + "".join(formats[1 + arrays :])).pack,
        "unpack": struct.Struct("=" + result_formats).unpack_from,
    }
    exec(text, scope)
    bind: Callable[..., Any] = scope["bind"]
    return bind


def _check_arguments(program: Program, arguments: Sequence[Any]) -> None:
    """Raise an error that says what is wrong with the arguments, if anything is."""
    if len(arguments) != len(program.parameters):
        wanted = f"{len(program.parameters)} arguments ({', '.join(program.parameters)})"
        raise ProgramError(f"kernel {program.name} takes {wanted}, not {len(arguments)}") from None
    for (name, parameter), given in zip(program.parameters.items(), arguments, strict=True):
        is_buffer = hasattr(given, "pointer")
        found = f"a {len(given.shape)}-D buffer of {given.dtype}" if is_buffer else f"{given!r:.60}"
        if isinstance(parameter, ArrayParameter):
            wanted = f"a {parameter.dimensions}-D buffer of {dtype_of(parameter)}"
            fits = found == wanted
        else:
            wanted = {"int": "a 32-bit int", "bool": "a bool"}.get(parameter.type, "a float")
            fits = _can_pack(parameter.type, given)
        if not fits:
            raise ProgramError(f"kernel {program.name}: {name} must be {wanted}, not {found}") from None


def _can_pack(kind: Type, value: object) -> bool:
    try:
        struct.pack("=" + _WORD_FORMATS[kind], value)
    except (struct.error, OverflowError, TypeError, ValueError):
        return False
    return True
