"""Loops of SPU machine code that CellGov timed on a PS3, assembled and run on the interpreter.

A row of `spu_loops.csv` holds the code that runs once `before` the loop, the loop's `body`, and the `offset`
of its top in a 128-byte line. The counter is in register 10.
"""

import functools

import numpy as np

from cellsim.errors import ProgramError
from cellsim.experiments.validation.measurements import Group, Measurement, read_table
from cellsim.machine import Machine

_COUNTER = 10
_FIRST_LINE = 1024
_LOCAL_STORE = 256 << 10
_SETTLING_PASSES = 8
_TIMED_PASSES = 12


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


def pass_cycles(machine: Machine, before: str, body: str, offset: int) -> float:
    """The cycles of one pass of a loop in its steady state. No channel ever has a count."""
    # Only those who run machine code import the assembler and the interpreter.
    from cellsim.spu.assembler import assemble
    from cellsim.spu.processor import ChannelAccess, Processor, Stop

    lead_in = assemble(f"{before}\ntop: branch:").symbols["top"]
    image = assemble(f"{before}\ntop:\n{body}\nstop", origin=_FIRST_LINE + offset - lead_in)

    def cycles(passes: int) -> int:
        store = np.zeros(_LOCAL_STORE, np.uint8)
        image.load_into(store)
        processor = Processor(machine.spu, store, image.entry)
        processor.registers[_COUNTER] = passes
        while isinstance(reason := processor.run(), ChannelAccess):
            processor.complete(0)
        if not isinstance(reason, Stop):
            raise ProgramError(f"a loop ended with {reason}")
        return processor.cycles

    return (cycles(_SETTLING_PASSES + _TIMED_PASSES) - cycles(_SETTLING_PASSES)) / _TIMED_PASSES
