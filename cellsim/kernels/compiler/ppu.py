"""The PPU: the timing of its instructions, and the instructions for each operation of a kernel.

Its integer, floating-point and VMX registers are joined only through memory. `reload` stands for a load
that has to wait for the store just before it.
"""

from cellsim.kernels.compiler.instructions import Processor, Timing, pattern_table, timing_table
from cellsim.machine.cores import PpuParameters

_LONG_MULTIPLY = 3
"""The extra cycles of a 64-bit multiply, from the row G208. It has no parameter, since no kernel uses it."""
_ORDER = "less less_equal greater greater_equal"
_EQUALITY = "equal not_equal"

_BITS = {
    "and": "and a b",
    "or": "or a b",
    "xor": "xor a b",
    "constant": "li",
    "move": "mr a",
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
    "constant": "lfd",
    "move": "fmr a",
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
    "to_double": "",
    "load": "lfd a",
    "store": "stfd b a",
}
_VMX_ANY_TYPE = {
    "and": "vand a b",
    "or": "vor a b",
    "xor": "vxor a b",
    "select": "vsel b c a",
    "splat": "stw a; reload 0; vperm 1",
    "shuffle": "vperm a",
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


def describe_ppu(ppu: PpuParameters) -> Processor:
    """The PPU that has these parameters."""
    long_multiply = ppu.multiply_latency + _LONG_MULTIPLY
    timings = timing_table(
        ("add subf neg and or xor slw sraw cmpw li mr mfcr", Timing("fixed", ppu.fixed_latency)),
        ("mullw mulhw", Timing("fixed", ppu.multiply_latency, busy=ppu.multiply_latency)),
        ("mulld", Timing("fixed", long_multiply, busy=long_multiply)),
        ("divw divd", Timing("fixed", ppu.divide_latency, busy=ppu.divide_latency)),
        ("lwz lfd lvx", Timing("memory", ppu.load_latency)),
        ("stw std stfd stvx", Timing("memory")),
        ("reload", Timing("memory", ppu.load_hit_store)),
        (
            "fadd fsub fmul fmadd fmsub fnmsub fneg fabs fmr fsel frsp fcfid fctiwz",
            Timing("float", ppu.float_latency),
        ),
        ("fcmpu", Timing("float", ppu.float_compare_latency)),
        ("fdiv", Timing("float", ppu.float_divide_latency, busy=ppu.float_divide_latency)),
        ("fsqrt", Timing("float", ppu.square_root_latency, busy=ppu.square_root_latency)),
        (
            "vand vor vxor vsel vadduwm vsubuwm vrlw vslw vsraw vmaxsw vmaxfp "
            "vcmpgtsw vcmpequw vcmpgtfp vcmpeqfp",
            Timing("vector", ppu.vector_simple_latency),
        ),
        ("vmulouh vmsumuhm", Timing("vector", ppu.vector_complex_latency)),
        (
            "vaddfp vsubfp vmaddfp vnmsubfp vrefp vrsqrtefp vcfsx vctsxs",
            Timing("vector", ppu.vector_float_latency),
        ),
        ("vperm", Timing("permute", ppu.vector_simple_latency)),
        ("bc b blr", Timing("branch")),
    )
    return Processor(
        name="ppu",
        timings=timings,
        scalar=pattern_table(
            bool=_BITS | {"not": "", "to_int": "mfcr a; and 0"},
            int=_BITS | _INT,
            single=_FLOAT,
            double=_FLOAT,
        ),
        vector=pattern_table(
            bool=_VMX_ANY_TYPE | {"not": "", "to_int": "vsubuwm a"},
            int=_VMX_ANY_TYPE | _VMX_INT,
            single=_VMX_ANY_TYPE | _VMX_SINGLE,
        ),
        loads=frozenset({"lwz", "lfd", "lvx"}),
        stores=frozenset({"stw", "stfd", "stvx"}),
        branches={"branch": "bc", "jump": "b", "return": "blr"},
        dual_issue=ppu.dual_issue,
        branch_miss=ppu.branch_miss,
        ppu=ppu,
    )
