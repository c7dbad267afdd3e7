"""The PPU's registers, and the timing of its instructions."""

from cellsim.kernels.compiler.instructions import Processor, RegisterFile, Timing
from cellsim.machine.cores import PpuParameters

_LONG_MULTIPLY = 3
"""The extra cycles of a 64-bit multiply, from the row G208. It has no parameter, since no kernel uses it."""

# The ABI keeps r1, r2 and r13 for the stack, the table of contents and the thread. `spill` is a store to the
# stack, for which a load of the same slot has to wait.
_FILES = {
    "integer": RegisterFile("r", (0, *range(3, 13), *range(14, 32)), range(3, 11), "mr", "spill", "lwz"),
    "float": RegisterFile("f", tuple(range(32)), range(1, 14), "fmr", "spill", "lfd"),
    "vector": RegisterFile("v", tuple(range(32)), range(2, 14), "vmr", "spill", "lvx"),
}


def describe_ppu(ppu: PpuParameters) -> Processor:
    """The PPU that has these parameters."""
    long_multiply = ppu.multiply_latency + _LONG_MULTIPLY
    rows = (
        ("add subf neg and or xor slw sraw cmpw li mr mfcr", Timing("fixed", ppu.fixed_latency)),
        ("mullw mulhw", Timing("fixed", ppu.multiply_latency, busy=ppu.multiply_latency)),
        ("mulld", Timing("fixed", long_multiply, busy=long_multiply)),
        ("divw divd", Timing("fixed", ppu.divide_latency, busy=ppu.divide_latency)),
        ("lwz lfd lvx", Timing("memory", ppu.load_latency)),
        ("stw std stfd stvx", Timing("memory")),
        ("spill", Timing("memory", ppu.load_hit_store)),
        ("reload", Timing("memory", ppu.load_hit_store)),
        (
            "fadd fsub fmul fmadd fmsub fnmsub fneg fabs fmr fsel frsp fcfid fctiwz",
            Timing("float", ppu.float_latency),
        ),
        ("fcmpu", Timing("float", ppu.float_compare_latency)),
        ("fdiv", Timing("float", ppu.float_divide_latency, busy=ppu.float_divide_latency)),
        ("fsqrt", Timing("float", ppu.square_root_latency, busy=ppu.square_root_latency)),
        (
            "vmr vand vor vxor vsel vadduwm vsubuwm vrlw vslw vsraw vmaxsw vmaxfp "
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
        timings={name: timing for names, timing in rows for name in names.split()},
        files=_FILES,
        stores=frozenset({"stw", "stfd", "stvx"}),
        branches={"if_true": "bc", "if_false": "bc", "jump": "b", "return": "blr"},
        dual_issue=ppu.dual_issue,
        branch_miss=ppu.branch_miss,
        ppu=ppu,
    )
