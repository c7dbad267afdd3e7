"""The Python text that computes each operation on the host. `{0}`, `{1}` and `{2}` are its operands."""

from cellsim.kernels.language.tree import Type

_COMPARISONS = {
    "less": "({0} < {1})",
    "less_equal": "({0} <= {1})",
    "greater": "({0} > {1})",
    "greater_equal": "({0} >= {1})",
    "equal": "({0} == {1})",
    "not_equal": "({0} != {1})",
    "min": "lesser({0}, {1})",
    "max": "greater({0}, {1})",
}
_BITS = {"and": "({0} & {1})", "or": "({0} | {1})", "xor": "({0} ^ {1})"}
_BOOL = _BITS | {
    "not": "(not {0})",
    "to_int": "int64({0})",
    "argument": "({0} != 0)",
    "result": "int64({0})",
    "constant": "{0}",
}
_INT = {
    **_COMPARISONS,
    **_BITS,
    "add": "wrap({0} + {1})",
    "subtract": "wrap({0} - {1})",
    "multiply": "wrap({0} * {1})",
    "floor_divide": "wrap({0} // {1})",
    "modulo": "({0} % {1})",
    "negate": "wrap(-{0})",
    "abs": "wrap(abs({0}))",
    "shift_left": "wrap({0} << shift_count({1}))",
    "shift_right": "({0} >> shift_count({1}))",
    "to_double": "float64({0})",
    "pointer": "int32_pointer({0})",
    "load": "int64({0})",
    "store": "{0}",
    "argument": "wrap({0})",
    "result": "{0}",
    "constant": "int64({0})",
}
_DOUBLE = _COMPARISONS | {
    "add": "({0} + {1})",
    "subtract": "({0} - {1})",
    "multiply": "({0} * {1})",
    "divide": "({0} / {1})",
    "fma": "fma({0}, {1}, {2})",
    "fms": "fma({0}, {1}, -{2})",
    "fnms": "fma(-{0}, {1}, {2})",
    "negate": "(-{0})",
    "abs": "abs({0})",
    "sqrt": "sqrt({0})",
    "to_int": "to_integer({0})",
    "pointer": "float64_pointer({0})",
    "load": "{0}",
    "store": "{0}",
    "argument": "double_of({0})",
    "result": "bits_of({0})",
    "constant": "{0}",
}
_IEEE_SINGLE = _DOUBLE | {
    "to_int": "to_integer(float64({0}))",
    "to_double": "float64({0})",
    "pointer": "float32_pointer({0})",
    "argument": "float32(double_of({0}))",
    "result": "bits_of(float64({0}))",
    "constant": "float32({0})",
}
# A product of two singles is exact in a double, and a rounded root truncates as the exact one does.
_SPU_SINGLE = _DOUBLE | {
    "add": "spu_add({0}, {1})",
    "subtract": "spu_add({0}, -{1})",
    "multiply": "spu_chop({0} * {1})",
    "divide": "spu_divide({0}, {1})",
    "fma": "spu_add({0} * {1}, {2})",
    "fms": "spu_add({0} * {1}, -{2})",
    "fnms": "spu_add(-{0} * {1}, {2})",
    "negate": "(0.0 - {0})",
    "sqrt": "spu_chop(sqrt(abs({0})))",
    "to_double": "spu_widen({0})",
    "pointer": "int32_pointer({0})",
    "load": "spu_decode(int64({0}))",
    "store": "spu_encode({0})",
    "argument": "spu_narrow(double_of({0}))",
    "result": "bits_of(spu_widen({0}))",
    "constant": "spu_narrow({0})",
}

FORMULAS: dict[str, dict[Type, dict[str, str]]] = {
    "spu": {
        "bool": _BOOL,
        "int": _INT | {"to_single": "spu_chop(float64({0}))"},
        "single": _SPU_SINGLE,
        "double": _DOUBLE | {"to_single": "spu_narrow({0})"},
    },
    "ppu": {
        "bool": _BOOL,
        "int": _INT | {"to_single": "float32({0})"},
        "single": _IEEE_SINGLE,
        "double": _DOUBLE | {"to_single": "float32({0})"},
    },
}
"""By processor, type of the operands, and operation."""
