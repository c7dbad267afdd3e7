"""What the generated numerics need and Numba's Python lacks: raw pointers, fused arithmetic, counters."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from cellsim.kernels.host import layout

_Function = TypeVar("_Function", bound=Callable[..., Any])
_WORD = ir.IntType(64)
_WORDS = types.CPointer(types.int64)


def helper(function: _Function) -> _Function:
    """Let generated numerics call `function`, which is inlined."""
    return cast(_Function, register_jitable(forceinline=True, error_model="numpy")(function))


def _primitive(typer: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(prefer_literal=True)(typer))


def _reinterpret(source: Any, target: Any) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        cast_to = builder.inttoptr if isinstance(target, types.CPointer) else builder.bitcast
        return cast_to(arguments[0], context.get_value_type(target))

    return _primitive(lambda _context, value: (target(source), emit))


bits_of: Callable[[float], int] = _reinterpret(types.float64, types.int64)
double_of: Callable[[int], float] = _reinterpret(types.int64, types.float64)
int32_pointer = _reinterpret(types.int64, types.CPointer(types.int32))
int64_pointer = _reinterpret(types.int64, _WORDS)
float32_pointer = _reinterpret(types.int64, types.CPointer(types.float32))
float64_pointer = _reinterpret(types.int64, types.CPointer(types.float64))


@_primitive
def fma(_context: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend`, rounded once."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return left(left, right, addend), emit


@_primitive
def wrap(_context: Any, value: Any) -> Any:
    """The low 32 bits of an integer, with their sign."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.sext(builder.trunc(arguments[0], ir.IntType(32)), _WORD)

    return types.int64(types.int64), emit


@_primitive
def checked(_context: Any, index: Any, length: Any, state: Any, check: Any) -> Any:
    """`index`, if it is in `range(length)`. If not, note both, and make the whole kernel return `-check`."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        index, length, state, check = arguments
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, length)):
            builder.store(index, cgutils.gep(builder, state, layout.BAD_INDEX))
            builder.store(length, cgutils.gep(builder, state, layout.BAD_LENGTH))
            context.call_conv.return_value(builder, builder.neg(check))
        return index

    return types.int64(types.int64, types.int64, _WORDS, types.int64), emit


@_primitive
def new_counters(_context: Any, count: Any) -> Any:
    """Zeroed counters on the stack, which the optimiser moves into registers."""

    def emit(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        counters = cgutils.alloca_once(builder, _WORD, size=count.literal_value)
        for counter in range(count.literal_value):
            builder.store(_WORD(0), cgutils.gep(builder, counters, counter))
        return counters

    return _WORDS(count), emit


@_primitive
def settle(_context: Any, counters: Any, count: Any, state: Any) -> Any:
    """Record the counters in the meter's state, and give the sum of count x cost."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        counters, _, state = arguments
        cycles = _WORD(0)
        for counter in range(count.literal_value):
            cost, last, total = (
                cgutils.gep(builder, state, layout.slot(counter, part))
                for part in (layout.COST, layout.LAST, layout.TOTAL)
            )
            times = builder.load(cgutils.gep(builder, counters, counter))
            builder.store(times, last)
            builder.store(builder.add(builder.load(total), times), total)
            cycles = builder.add(cycles, builder.mul(times, builder.load(cost)))
        return cycles

    return types.int64(_WORDS, count, _WORDS), emit


@helper
def to_host_single(value: float) -> float:
    """`value`, rounded to the nearest IEEE single."""
    return np.float64(np.float32(value))


@helper
def to_integer(value: float) -> int:
    """Truncate, and saturate as the chip does. A NaN gives 0."""
    return int(min(max(value, -(2.0**31)), 2.0**31 - 1)) if value == value else 0


@helper
def lesser(first: float, second: float) -> float:
    """Python's `min`, which keeps the first on a tie or a NaN."""
    return second if second < first else first


@helper
def greater(first: float, second: float) -> float:
    """Python's `max`."""
    return second if second > first else first


@helper
def shift_count(count: int) -> int:
    """Any count outside 0 to 31 shifts every bit out."""
    return count if 0 <= count < 32 else 32


@helper
def trip_count(start: int, stop: int, step: int) -> int:
    """`len(range(start, stop, step))`."""
    return max((stop - start + step - (1 if step > 0 else -1)) // step, 0)


@helper
def within(first: int, last: int, length: int) -> bool:
    """Whether two indices are both in `range(length)`."""
    return (min(first, last) >= 0) & (max(first, last) < length)


@helper
def count_tier(counters: Any, counter: int, trips: int, width: int) -> int:
    """Count the passes of a loop that takes `width` trips at a time, and give the trips left over."""
    passes = np.int64(np.uint32(trips) // np.uint32(width)) if trips >= width else 0
    counters[counter] += 1 if passes else 0
    counters[counter + 1] += passes
    return int(trips - passes * width)
