"""The SPU's registers and the timing of its instructions, which comes from the table of the SPU."""

from cellsim.kernels.compiler.instructions import Hints, Processor, RegisterFile, Timing
from cellsim.machine.cores import SpuParameters
from cellsim.spu import pipeline
from cellsim.spu.isa import OPCODES, REGISTERS, Opcode

FILE = "quadword"
"""The SPU's one register file. Register 0 holds the return address, and register 1 the stack pointer."""
_ENCODABLE_REACH = 256
"""A hint has 9 bits for the distance to its branch, whatever `spu.hint_reach` says."""


def describe_spu(spu: SpuParameters) -> Processor:
    """The SPU that has these parameters."""
    timings = {opcode.mnemonic: _timing(opcode, spu) for opcode in OPCODES}
    timings["lr"] = timings["ori"]
    file = RegisterFile("$", tuple(range(2, REGISTERS)), range(3, 75), copy="lr", spill="stqd", reload="lqd")
    return Processor(
        name="spu",
        timings=timings,
        files={FILE: file},
        stores=frozenset({"stqd", "stqx"}),
        branches={"if_true": "brnz", "if_false": "brz", "jump": "br", "return": "bi"},
        dual_issue=spu.dual_issue,
        branch_miss=spu.branch_miss,
        accumulating=frozenset(each.mnemonic for each in OPCODES if each.writes and "rt" in each.reads),
        hints=Hints(spu.hint_lead, min(spu.hint_reach, _ENCODABLE_REACH)),
        padding={"even": "nop", "odd": "lnop"},
        spu=spu,
    )


def _timing(opcode: Opcode, spu: SpuParameters) -> Timing:
    traits = pipeline.traits(opcode, spu)
    stall = spu.double_stall if traits & pipeline.STALLS_ISSUE else 0
    return Timing(opcode.pipe, pipeline.latency(opcode, spu), stall, traits=traits)
