"""The section on the host's time for SPU machine code."""

import time
from collections.abc import Iterator

import numpy as np
from page import table
from runs import Scope, host

from cellsim.machine import load_machine
from cellsim.spu.assembler import assemble
from cellsim.spu.processor import Processor

DATA = 0x10000
"""The address of 64 KiB of random numbers, round which register 3 steps."""

LOOPS = {
    "Integer: a hash of scalars in memory, with a branch on the data": (
        np.int32,
        """
        lqx $5,$3,$4; rotqby $5,$5,$3; xor $6,$6,$5; mpyu $7,$6,$5; roti $6,$6,13; a $6,$6,$7
        andi $8,$5,4; brz $8,1f; lqx $9,$3,$4; cwx $11,$3,$4; shufb $9,$6,$9,$11; stqx $9,$3,$4
        1: cgt $8,$6,$5; selb $6,$6,$7,$8
        """,
    ),
    "Integer: bytes and halfwords": (
        np.int32,
        "lqx $5,$3,$4; absdb $7,$5,$6; cgtbi $8,$7,9; avgb $6,$6,$5; cntb $7,$7; shufb $9,$9,$8,$5",
    ),
    "Single precision: a polynomial": (
        np.float32,
        "lqx $5,$3,$4; lqd $6,0($4); fm $7,$5,$6; .rept 30; fma $7,$7,$5,$6; .endr; fa $8,$8,$7",
    ),
    "Double precision: a polynomial": (
        np.float64,
        "lqx $5,$3,$4; lqd $6,0($4); .rept 15; dfma $7,$5,$6; dfm $7,$7,$5; .endr; dfa $8,$8,$7",
    ),
}


def _millions_a_second(kind: type, body: str, instructions: int) -> float:
    before = f"ila $4,{DATA}; ila $12,0xfff0; hbrr branch,top"
    image = assemble(f"{before}\ntop: {body}\nai $3,$3,16; and $3,$3,$12; branch: br top")
    store = np.zeros(256 << 10, np.uint8)
    image.load_into(store)
    numbers = store[DATA : 2 * DATA].view(np.dtype(kind).newbyteorder(">"))
    numbers[:] = np.random.default_rng(0).uniform(-1, 1, len(numbers)) * (2**31 if kind is np.int32 else 1)
    processor = Processor(load_machine("cell").spu, store, image.entry)
    started = time.process_time()
    processor.run(instructions=instructions)
    return processor.instructions / (time.process_time() - started) / 1e6


def speed(scope: Scope) -> Iterator[str]:
    instructions = scope.pick(100_000, 50_000_000)
    yield (
        f"The interpreter executes and times {instructions:,} instructions of each loop, on random data. "
        f"The rate is per second of processor time. {host()}"
    )
    rows = [(name, f"{_millions_a_second(*loop, instructions):.0f}") for name, loop in LOOPS.items()]
    yield table(("Loop", "Million instructions a second"), rows)
