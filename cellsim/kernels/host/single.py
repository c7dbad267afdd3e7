"""The SPU's single precision, computed exactly in the host's doubles.

The SPU truncates its results. It has no denormals, infinities or NaNs: exponent 255 is an ordinary one, and
overflow saturates. A single is held as the double of the same value, whose fraction has 29 more bits.
"""

import functools
import math
import re
import struct
from typing import Any

from llvmlite import ir

_DOUBLE = ir.DoubleType()
_TYPES = r"(?<![.\w%])(i1|i32|i64|float|double)\b"
_IN_LANES = "_in_lanes"
_SIGN = -(1 << 63)
_EXTRA_BITS = 29
_REBIAS = (1023 - 127) << 52
# These are the bits of doubles.
_SMALLEST = (1023 - 126) << 52
_LARGEST = ((1023 + 129) << 52) - (1 << _EXTRA_BITS)
_TWO_TO_128 = (1023 + 128) << 52  # The bits of a single's IEEE infinity have this value on the SPU.
_QUIET_NAN = _TWO_TO_128 | 1 << 51  # And the bits 0x7FC00000 have this value.
_INFINITY = 2047 << 52

# The functions have no branches, so LLVM can vectorise a loop that calls them.
_LIBRARY = f"""
declare double @llvm.fabs.f64(double)
declare double @llvm.copysign.f64(double, double)
declare i64 @llvm.smin.i64(i64, i64)
declare i64 @llvm.smax.i64(i64, i64)

; The value of 32 bits from memory. A denormal is a zero, and a zero keeps its sign.
; With its exponent and fraction in a double's places, it is 2 ** 896 times too small.
define double @decode(i32 %stored) alwaysinline {{
    %exponent = and i32 %stored, {0x7F800000}
    %is_zero = icmp eq i32 %exponent, 0
    %sign = and i32 %stored, {-(1 << 31)}
    %flushed = select i1 %is_zero, i32 %sign, i32 %stored
    %word = sext i32 %flushed to i64
    %shifted = shl i64 %word, {_EXTRA_BITS}
    %bits = and i64 %shifted, {_SIGN | 0x7FFFFFFF << _EXTRA_BITS}
    %small = bitcast i64 %bits to double
    %value = fmul double %small, {_REBIAS + (1023 << 52):#x}
    ret double %value
}}

; The 32 bits that store a value.
define i32 @encode(double %value) alwaysinline {{
    %bits = bitcast double %value to i64
    %high = lshr i64 %bits, 32
    %sign = and i64 %high, {0x80000000}
    %magnitude = and i64 %bits, {~_SIGN}
    %rebiased = sub i64 %magnitude, {_REBIAS}
    %clamped = call i64 @llvm.smax.i64(i64 %rebiased, i64 0)
    %unsigned = lshr i64 %clamped, {_EXTRA_BITS}
    %word = or i64 %unsigned, %sign
    %stored = trunc i64 %word to i32
    ret i32 %stored
}}

; Truncate to 24 bits, saturate, and flush a denormal to +0.
define double @truncate(double %value) alwaysinline {{
    %bits = bitcast double %value to i64
    %sign = and i64 %bits, {_SIGN}
    %magnitude = and i64 %bits, {~_SIGN}
    %saturated = call i64 @llvm.smin.i64(i64 %magnitude, i64 {_LARGEST})
    %truncated = and i64 %saturated, {-(1 << _EXTRA_BITS)}
    %signed = or i64 %truncated, %sign
    %is_normal = icmp sge i64 %truncated, {_SMALLEST}
    %flushed = select i1 %is_normal, i64 %signed, i64 0
    %result = bitcast i64 %flushed to double
    ret double %result
}}

; The truncated sum. Knuth's two-sum finds the error of the rounded sum.
; If the rounding went away from zero, the sum steps back before it is truncated.
define double @add(double %left, double %right) alwaysinline {{
    %sum = fadd double %left, %right
    %right_part = fsub double %sum, %left
    %left_part = fsub double %sum, %right_part
    %left_error = fsub double %left, %left_part
    %right_error = fsub double %right, %right_part
    %error = fadd double %left_error, %right_error
    %direction = fmul double %error, %sum
    %went_away = fcmp olt double %direction, 0.0
    %step = sext i1 %went_away to i64
    %bits = bitcast double %sum to i64
    %stepped = add i64 %bits, %step
    %value = bitcast i64 %stepped to double
    %result = call double @truncate(double %value)
    ret double %result
}}

; The truncated quotient. Dividing by zero saturates, except that 0 / 0 is 0.
define double @divide(double %left, double %right) alwaysinline {{
    %quotient = fdiv double %left, %right
    %is_zero = fcmp oeq double %left, 0.0
    %value = select i1 %is_zero, double 0.0, double %quotient
    %result = call double @truncate(double %value)
    ret double %result
}}

; A double as a single, inside a kernel: the instruction frds, and then an add of zero.
; The double unit rounds to nearest, and overflows to the bits of an infinity.
define double @round(double %value) alwaysinline {{
    %single = fptrunc double %value to float
    %nearest = fpext float %single to double
    %size = call double @llvm.fabs.f64(double %nearest)
    %overflows = fcmp oeq double %size, {_INFINITY:#x}
    %infinity = call double @llvm.copysign.f64(double {_TWO_TO_128:#x}, double %value)
    %finite = select i1 %overflows, double %infinity, double %nearest
    %is_nan = fcmp uno double %value, %value
    %number = select i1 %is_nan, double {_QUIET_NAN:#x}, double %finite
    %result = call double @truncate(double %number)
    ret double %result
}}

; An argument or a constant as a single. It is rounded as above, but a NaN becomes the largest number,
; and a value that only the SPU's exponent 255 can hold is kept.
define double @narrow(double %value) alwaysinline {{
    %size = call double @llvm.fabs.f64(double %value)
    %is_large = fcmp ogt double %size, {_TWO_TO_128:#x}
    %fits = fcmp ole double %size, {_LARGEST:#x}
    %is_kept = and i1 %is_large, %fits
    %single = fptrunc double %value to float
    %nearest = fpext float %single to double
    %rounded = select i1 %is_kept, double %value, double %nearest
    %rounded_size = call double @llvm.fabs.f64(double %rounded)
    %overflows = fcmp oeq double %rounded_size, {_INFINITY:#x}
    %infinity = call double @llvm.copysign.f64(double {_TWO_TO_128:#x}, double %value)
    %finite = select i1 %overflows, double %infinity, double %rounded
    %result = call double @truncate(double %finite)
    ret double %result
}}

; A single as a double. The double unit reads the bits of an infinity as an infinity.
define double @widen(double %value) alwaysinline {{
    %size = call double @llvm.fabs.f64(double %value)
    %is_infinite = fcmp oeq double %size, {_TWO_TO_128:#x}
    %infinity = call double @llvm.copysign.f64(double {_INFINITY:#x}, double %value)
    %result = select i1 %is_infinite, double %infinity, double %value
    ret double %result
}}
"""


def single_bits(value: float) -> int:
    """The 32 bits of an argument or a constant as a single on the SPU, as `narrow` and `encode` give."""
    size = abs(value)
    sign = int(math.copysign(1, value) < 0) << 31
    if math.isnan(value):
        return sign | 0x7FFFFFFF
    (bits,) = struct.unpack("<q", struct.pack("<d", size))
    if _TWO_TO_128 < bits <= _LARGEST:
        return sign | int(bits - _REBIAS) >> _EXTRA_BITS
    try:
        magnitude = int.from_bytes(struct.pack("<f", size), "little")
    except OverflowError:
        magnitude = 0x7F800000
    return sign | magnitude if magnitude >> 23 else 0


def single_value(bits: int) -> float:
    """The float that a kernel returns for the 32 bits of a single, as `decode` and `widen` give."""
    exponent = bits >> 23 & 0xFF
    size = math.ldexp(1 << 23 | bits & 0x7FFFFF, exponent - 150) if exponent else 0.0
    if size == 2.0**128:
        size = math.inf
    return -size if bits >> 31 & 1 else size


def libraries_for(module: Any) -> list[str]:
    """The libraries whose functions a module calls: that for scalars, that for vectors, both or neither."""
    called = [name for name in module.globals if f"@{name.removesuffix(_IN_LANES)}(" in _LIBRARY]
    forms = {name.endswith(_IN_LANES) for name in called if not name.startswith("llvm.")}
    return [_vector_library() if in_lanes else _LIBRARY for in_lanes in sorted(forms)]


@functools.cache
def _vector_library() -> str:
    """The library for vectors of four, which is that for scalars with every type and every number widened."""
    lines = []
    for line in _LIBRARY.splitlines():
        code = line.partition(";")[0]
        # A number has the type that was last named before it.
        for number in reversed(list(re.finditer(r"(?<= )-?(0x[0-9a-f]+|\d+(\.\d+)?)\b", code))):
            lane = f"{re.findall(_TYPES, code[: number.start()])[-1]} {number[0]}".replace(" ", "\t")
            code = f"{code[: number.start()]}<{', '.join([lane] * 4)}>{code[number.end() :]}"
        lines.append(code)
    text = re.sub(_TYPES + r"(?!\t)", r"<4 x \1>", "\n".join(lines))
    text = re.sub(r"(@llvm\.\w+)\.", r"\1.v4", text)
    return re.sub(r"(@\w+)\(", rf"\1{_IN_LANES}(", text)


def like(shape: Any, scalar: Any) -> Any:
    """The LLVM type `scalar`, in as many lanes as the type `shape` has."""
    return ir.VectorType(scalar, shape.count) if isinstance(shape, ir.VectorType) else scalar


def uniform(kind: Any, value: int) -> Any:
    """A constant of an LLVM type, with `value` in every lane."""
    return kind([value] * kind.count if isinstance(kind, ir.VectorType) else value)


def call(builder: Any, name: str, *operands: Any, result: Any = _DOUBLE) -> Any:
    """Call a function of the library on scalars or on vectors. `result` is the type of one lane."""
    shape = operands[0].type
    return _call(builder, name + _IN_LANES * isinstance(shape, ir.VectorType), operands, like(shape, result))


def intrinsic(builder: Any, name: str, *operands: Any, result: Any = None) -> Any:
    """Call an intrinsic of LLVM on scalars or on vectors. `result` is its type, unless that is theirs."""
    types = [operands[0].type] if result is None else [result, operands[0].type]
    suffixes = (
        f"v{kind.count}{kind.element.intrinsic_name}"
        if isinstance(kind, ir.VectorType)
        else kind.intrinsic_name
        for kind in types
    )
    return _call(builder, ".".join(["llvm", name, *suffixes]), operands, types[0])


def _call(builder: Any, name: str, operands: tuple[Any, ...], result: Any) -> Any:
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(builder.module.declare_intrinsic(name, fnty=signature), operands)


def operate(builder: Any, name: str, *operands: Any) -> Any:
    """An operation on singles, or None if the operation on doubles gives the same result.

    A product of two singles is exact in a double, and a rounded root truncates as the exact root does.
    """
    first = operands[0]
    last = operands[-1]
    match name:
        case "add" | "divide":
            return call(builder, name, first, last)
        case "subtract":
            return call(builder, "add", first, builder.fneg(last))
        case "multiply":
            return call(builder, "truncate", builder.fmul(first, last))
        case "fma":
            return call(builder, "add", builder.fmul(first, operands[1]), last)
        case "negate":
            return builder.fsub(first.type(None), first)
        case "sqrt":
            root = intrinsic(builder, "sqrt", intrinsic(builder, "fabs", first))
            return call(builder, "truncate", root)
    return None
