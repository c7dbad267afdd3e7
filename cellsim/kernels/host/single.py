"""The SPU's single precision, computed exactly in the host's doubles.

The SPU truncates its results. It has no denormals, infinities or NaNs: exponent 255 is an ordinary one, and
overflow saturates. A single is held as the double of the same value, whose fraction has 29 more bits.
"""

from typing import Any

from llvmlite import ir

_DOUBLE = ir.DoubleType()
_SIGN = -(1 << 63)
_EXTRA_BITS = 29
_REBIAS = (1023 - 127) << 52
# These are the bits of doubles.
_SMALLEST = (1023 - 126) << 52
_LARGEST = ((1023 + 129) << 52) - (1 << _EXTRA_BITS)
_TWO_TO_128 = (1023 + 128) << 52  # The bits of a single's IEEE infinity have this value on the SPU.
_INFINITY = 2047 << 52

# The functions have no branches, so LLVM can vectorise a loop that calls them.
LIBRARY = f"""
declare double @llvm.fabs.f64(double)
declare double @llvm.copysign.f64(double, double)
declare i64 @llvm.smin.i64(i64, i64)
declare i64 @llvm.smax.i64(i64, i64)

; The value of 32 bits from memory.
define double @decode(i32 %stored) alwaysinline {{
    %word = sext i32 %stored to i64
    %sign = and i64 %word, {_SIGN}
    %unsigned = and i64 %word, {0x7FFFFFFF}
    %shifted = shl i64 %unsigned, {_EXTRA_BITS}
    %magnitude = add i64 %shifted, {_REBIAS}
    %signed = or i64 %magnitude, %sign
    %exponent = and i64 %word, {0x7F800000}
    %is_zero = icmp eq i64 %exponent, 0
    %bits = select i1 %is_zero, i64 0, i64 %signed
    %value = bitcast i64 %bits to double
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

; A double as a single. The double unit rounds to nearest, and overflows to the bits of an infinity.
; A value that only the SPU's exponent 255 can hold is kept.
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


def call(builder: Any, name: str, *operands: Any, result: Any = _DOUBLE) -> Any:
    """Call a function of the `LIBRARY`, or an intrinsic of LLVM."""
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
            return builder.fsub(_DOUBLE(0), first)
        case "sqrt":
            root = call(builder, "llvm.sqrt.f64", call(builder, "llvm.fabs.f64", first))
            return call(builder, "truncate", root)
    return None
