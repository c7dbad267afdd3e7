"""Loops of SPU machine code that CellGov timed on a PS3, assembled and run on the interpreter.

A row of `spu_loops.csv` holds the code that runs once `before` the loop, the loop's `body`, and the `offset`
of its top in a 128-byte line. The counter is in register 10.
"""

import functools

import numpy as np

from cellsim.chip.bus.topology import packet_cycles
from cellsim.errors import ProgramError
from cellsim.experiments.validation.measurements import Group, Measurement, read_table
from cellsim.machine import Machine
from cellsim.spu.assembler import assemble
from cellsim.spu.processor import ChannelAccess, Processor, Stop

_COUNTER = 10
_FIRST_LINE = 1024
_LOCAL_STORE = 256 << 10
_SETTLING_PASSES = 8
_TIMED_PASSES = 12
_DMA_LINES = 1 << 16
"""Enough lines to outlast any loop."""


def group() -> Group:
    """A row for each loop."""
    loops = [
        Measurement(
            row["id"],
            f"SPU loop: {row['what']}",
            float(row["cycles"]),
            "cycles",
            "GOV",
            functools.partial(pass_cycles, before=row["before"], body=row["body"], offset=int(row["offset"])),
        )
        for row in read_table("spu_loops.csv")
    ]
    return Group("SPU loops", loops, mean_limit=0.01, worst_limit=0.1)


def port_group() -> Group:
    """G73: a hinted loop of 64 loads, alone and while DMA uses the local store's port."""
    half = ".rept 32; lqa $3,0; .endr"
    body = f"{half}; nop; lnop; {half}; ai $10,$10,-1; lnop; branch: brnz $10,top"
    loop = functools.partial(pass_cycles, before="hbrr branch,top", body=body, offset=0)
    contended = functools.partial(loop, beside_dma=True)
    rows = [
        Measurement("G73a", "SPU loop of 64 loads", 67.2, "cycles", "GOV", loop),
        Measurement("G73b", "SPU loop of 64 loads, while gets arrive", 71.1, "cycles", "GOV", contended),
    ]
    return Group("local store's port", rows)


def pass_cycles(machine: Machine, before: str, body: str, offset: int, beside_dma: bool = False) -> float:
    """The cycles of one pass of a loop in its steady state, perhaps `beside_dma` at a port's full rate.

    No channel ever has a count.
    """
    lead_in = assemble(f"{before}\ntop: branch:").symbols["top"]
    image = assemble(f"{before}\ntop:\n{body}\nstop", origin=_FIRST_LINE + offset - lead_in)

    def cycles(passes: int) -> int:
        store = np.zeros(_LOCAL_STORE, np.uint8)
        image.load_into(store)
        processor = Processor(machine.spu, store, image.entry)
        processor.registers[_COUNTER] = passes
        if beside_dma:
            processor.share_port(_DMA_LINES, round(_DMA_LINES * packet_cycles(machine)[0]))
        while isinstance(reason := processor.run(), ChannelAccess):
            processor.complete(0)
        if not isinstance(reason, Stop):
            raise ProgramError(f"a loop ended with {reason}")
        return processor.cycles

    return (cycles(_SETTLING_PASSES + _TIMED_PASSES) - cycles(_SETTLING_PASSES)) / _TIMED_PASSES
