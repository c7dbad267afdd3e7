"""The PPU's instructions for each operation of a kernel. They are timed, and never executed.

A pattern such as `"fsub a b; fsel 0 a b"` has a step for each instruction. `a` to `d` are the operands, and a
number is the result of that step. The last step gives the result. In a load or a store, `a` is the address
and `b` the value.

The integer, floating-point and VMX registers are joined only through memory. `reload` stands for a load that
has to wait for the store just before it.
"""

from collections.abc import Mapping

from cellsim.kernels.language.tree import WIDENING, Type

_ORDER = "less less_equal greater greater_equal"
_EQUALITY = "equal not_equal"

_BITS = {
    "and": "and a b",
    "or": "or a b",
    "xor": "xor a b",
    "select": "mfcr a; xor b c; and 0 1; xor 2 c",
}
_INT = {
    "add": "add a b",
    "subtract": "subf b a",
    "negate": "neg a",
    "multiply": "mullw a b",
    "divide_by_constant": "mulhw a b; sraw 0",
    "floor_divide": "divw a b",
    "modulo": "divw a b; mullw 0 b; subf 1 a",
    "shift_left": "slw a b",
    "shift_right": "sraw a b",
    "abs": "sraw a; xor a 0; subf 0 1",
    "min max": "subf b a; sraw 0; and 0 1; add b 2",
    f"{_ORDER} {_EQUALITY}": "cmpw a b",
    "to_double": "std a; reload 0; fcfid 1",
    "to_single": "std a; reload 0; fcfid 1; frsp 2",
    "load": "lwz a",
    "store": "stw b a",
}
_FLOAT = {
    "select": "fsel a b c",
    "add": "fadd a b",
    "subtract": "fsub a b",
    "multiply": "fmul a b",
    "fma": "fmadd a b c",
    "fms": "fmsub a b c",
    "fnms": "fnmsub a b c",
    "divide": "fdiv a b",
    "sqrt": "fsqrt a",
    "negate": "fneg a",
    "abs": "fabs a",
    "min max": "fsub a b; fsel 0 a b",
    f"{_ORDER} {_EQUALITY}": "fcmpu a b",
    "to_int": "fctiwz a; stfd 0; reload 1",
    "to_single": "frsp a",
    "to_double": "fmr a",
    "load": "lfd a",
    "store": "stfd b a",
}
_VMX_ANY_TYPE = {
    "and": "vand a b",
    "or": "vor a b",
    "xor": "vxor a b",
    "select": "vsel b c a",
    "splat": "stw a; reload 0; vperm 1",
    "shuffle": "vperm a b",
    "pack": "stw a; stw b; stw c; stw d; reload 0 1 2 3",
    "extract": "stvx a; reload 0",
    "load": "lvx a",
    "store": "stvx b a",
    "load_shifted": "lvx a; lvx a; vperm 0 1",
    "store_shifted": "lvx a; lvx a; vperm b; vsel 0 2; vsel 1 2; stvx 3 a; stvx 4 a",
}
_VMX_INT = {
    "add": "vadduwm a b",
    "subtract": "vsubuwm a b",
    "negate": "vsubuwm a",
    "multiply": "vmulouh a b; vrlw b; vmsumuhm a 1; vslw 2; vadduwm 0 3",
    "shift_left": "vslw a b",
    "shift_right": "vsraw a b",
    "abs": "vsubuwm a; vmaxsw a 0",
    "min max": "vmaxsw a b",
    _ORDER: "vcmpgtsw a b",
    _EQUALITY: "vcmpequw a b",
    "to_single": "vcfsx a",
    "floor_divide modulo": "stvx a; stvx b; reload 0; reload 1; divw 2 3; divw 2 3; divw 2 3; divw 2 3; "
    "stw 4; stw 5; stw 6; stw 7; reload 8 9 10 11",
}
_VMX_SINGLE = {
    "add": "vaddfp a b",
    "subtract": "vsubfp a b",
    "multiply": "vmaddfp a b",
    "fma": "vmaddfp a b c",
    "fms": "vxor c; vmaddfp a b 0",
    "fnms": "vnmsubfp a b c",
    "divide": "vrefp b; vnmsubfp b 0; vmaddfp 1 0 0; vmaddfp a 2; vnmsubfp 3 b a; vmaddfp 4 2 3",
    "sqrt": "vrsqrtefp a; vmaddfp 0 a; vmaddfp 0; vnmsubfp 1 2; vmaddfp 3 1 1; vnmsubfp 4 4 a; vmaddfp 5 2 4",
    "negate": "vxor a",
    "abs": "vand a",
    "min max": "vmaxfp a b",
    _ORDER: "vcmpgtfp a b",
    _EQUALITY: "vcmpeqfp a b",
    "to_int": "vctsxs a",
}


def _table(**by_type: Mapping[str, str]) -> dict[tuple[str, Type], str]:
    """A table by operation and type, from a table for each type whose keys may name several operations."""
    return {
        (name, kind): pattern
        for kind in WIDENING
        for names, pattern in by_type.get(kind, {}).items()
        for name in names.split()
    }


SCALAR_PATTERNS = _table(
    bool=_BITS | {"to_int": "mfcr a; and 0"}, int=_BITS | _INT, single=_FLOAT, double=_FLOAT
)
VECTOR_PATTERNS = _table(
    bool=_VMX_ANY_TYPE | {"to_int": "vsubuwm a"},
    int=_VMX_ANY_TYPE | _VMX_INT,
    single=_VMX_ANY_TYPE | _VMX_SINGLE,
)
