"""The SPU: the instructions for each operation of a kernel, with their timing from the table of the SPU.

An instruction with an immediate operand goes by the name of its register form. A comparison and its
opposite cost the same, because the branch or select that uses it can be turned round.
"""

from cellsim.kernels.compiler.instructions import Hints, Processor, Timing, pattern_table
from cellsim.machine.cores import SpuParameters
from cellsim.spu import pipeline
from cellsim.spu.isa import OPCODES, Opcode

_ORDER = "less less_equal greater greater_equal"
_EQUALITY = "equal not_equal"
_QUOTIENT_BITS = 8  # The real loop makes a pass for each bit of the quotient, which depends on the data.


def _integer_divide() -> str:
    """Take magnitudes and line them up, shift and subtract for each bit, and restore the sign."""
    steps = ["cgt a", "sf a", "selb a 1 0", "cgt b", "sf b", "selb b 4 3"]
    steps += ["clz 2", "clz 5", "sf 6 7", "shl 5 8"]
    remainder = 2
    for _ in range(_QUOTIENT_BITS):
        at = len(steps)
        steps += [f"clgt {at - 1} {remainder}", f"sf {at - 1} {remainder}", f"selb {at + 1} {remainder} {at}"]
        steps += [f"rotqmbii {at - 1}"]
        remainder = at + 2
    at = len(steps)
    steps += ["xor 0 3", f"sf {remainder} {at - 1}", f"selb {at + 1} {remainder} {at}"]
    return "; ".join(steps)


_BITS = {"and": "and a b", "or": "or a b", "xor": "xor a b"}
_ANY_TYPE = {
    "constant": "il",
    "move": "lr a",
    "select": "selb b c a",
    "splat shuffle": "shufb a",
    "extract": "",
    "load": "lqd a; rotqby 0 a",
    "store": "lqd a; cwd a; shufb b 0 1; stqd 2 a",
}
_INT = {
    "add": "a a b",
    "subtract": "sf b a",
    "negate": "sf a",
    "multiply": "mpyh a b; mpyh b a; mpyu a b; a 0 1; a 3 2",
    "divide_by_constant": "mpyh a b; mpyh b a; mpyu a b; mpyhhu a b; a 0 1; a 4 2; a 5 3; rotma 6",
    "shift_left": "shl a b",
    "shift_right": "rotma a b",
    "abs": "sf a; cgt a; selb 0 a 1",
    "min max": "cgt a b; selb a b 0",
    _ORDER: "cgt a b",
    _EQUALITY: "ceq a b",
    "to_single": "csflt a",
    "to_double": "xor a; shufb 0; dfs 1",
}
_SINGLE = {
    "add": "fa a b",
    "subtract": "fs a b",
    "multiply": "fm a b",
    "fma": "fma a b c",
    "fms": "fms a b c",
    "fnms": "fnms a b c",
    "divide": "frest b; fi b 0; fm a 1; fnms 2 b a; fma 3 1 2; a 4; fnms b 5 a; fm 6; cgt 7; selb 4 5 8",
    "sqrt": "frsqest a; fi a 0; fm 1 a; fm 1; fnms 1 2; fma 4 3 2",
    "negate": "xor a",
    "abs": "and a",
    "min max": "fcgt a b; selb a b 0",
    _ORDER: "fcgt a b",
    _EQUALITY: "fceq a b",
    "to_int": "cflts a",
    "to_double": "fesd a",
}
_DOUBLE = {
    "constant": "lqr",
    "store": "lqd a; cdd a; shufb b 0 1; stqd 2 a",
    "add": "dfa a b",
    "subtract": "dfs a b",
    "multiply": "dfm a b",
    "fma": "dfma a b c",
    "fms": "dfms a b c",
    "fnms": "dfnms a b c",
    # A single-precision estimate of the mantissa, two steps of Newton's method, and a correction.
    "divide": "selb b; frds 0; frest 1; fi 1 2; fesd 3; dfnms 0 4; dfma 5 4 4; dfnms 0 6; dfma 7 6 6; "
    "dfm a 8; dfnms 0 9 a; dfma 10 8 9; and b; sf 12; a 11 13",
    "sqrt": "selb a; frds 0; frsqest 1; fi 1 2; fesd 3; dfm 4 0; dfnms 4 5; dfma 6 4 4; dfm 7 0; "
    "dfnms 7 8; dfma 9 8 8; dfnms 10 10 0; dfma 11 7 10; rotma a; a 12 13",
    "negate": "xor a",
    "abs": "and a",
    "to_int": "dfa a; rotqby 0",
    "to_single": "frds a",
}
_COMPARE_BY_SUBTRACTING = {
    _ORDER: "dfs a b; cgt 0; shufb 1",
    _EQUALITY: "ceq a b; shufb 0; and 0 1",
    "min max": "dfs a b; cgt 0; shufb 1; selb a b 2",
}
_COMPARE_DIRECTLY = {_ORDER: "dfcgt a b", _EQUALITY: "dfceq a b", "min max": "dfcgt a b; selb a b 0"}
_QUADWORDS = {
    "load": "lqd a",
    "store": "stqd b a",
    "load_shifted": "lqd a; lqd a; shufb 0 1",
    "store_shifted": "lqd a; lqd a; rotqby b; selb 0 2; selb 1 2; stqd 3 a; stqd 4 a",
    "load_half": "lqd a; shufb 0",
    "store_half": "lqd a; shufb b 0; stqd 1 a",
}


def describe_spu(spu: SpuParameters) -> Processor:
    """The SPU that has these parameters."""
    timings = {opcode.mnemonic: _timing(opcode, spu) for opcode in OPCODES}
    timings["lr"] = timings["ori"]
    # Every register is a quadword, so a vector takes the instructions of a scalar, loads and stores aside.
    arithmetic = pattern_table(
        bool=_ANY_TYPE | _BITS | {"not": "", "to_int": "sf a"},
        int=_ANY_TYPE | _BITS | _INT,
        single=_ANY_TYPE | _SINGLE,
        double=_ANY_TYPE | _DOUBLE | (_COMPARE_DIRECTLY if spu.double_compare else _COMPARE_BY_SUBTRACTING),
    )
    return Processor(
        name="spu",
        timings=timings,
        scalar=arithmetic | pattern_table(int={"floor_divide modulo": _integer_divide()}),
        vector=arithmetic | pattern_table(int=_QUADWORDS, single=_QUADWORDS, double=_QUADWORDS),
        loads=frozenset({"lqd", "lqx", "lqa"}),
        stores=frozenset({"stqd", "stqx"}),
        branches={"branch": "brnz", "jump": "br", "return": "bi"},
        dual_issue=spu.dual_issue,
        branch_miss=spu.branch_miss,
        hints=Hints(spu.hint_lead, spu.hint_reach),
        padding={"even": "nop", "odd": "lnop"},
        spu=spu,
    )


def _timing(opcode: Opcode, spu: SpuParameters) -> Timing:
    traits = pipeline.traits(opcode, spu)
    stall = spu.double_stall if traits & pipeline.STALLS_ISSUE else 0
    return Timing(opcode.pipe, pipeline.latency(opcode, spu), stall, traits=traits)
