"""Host speed of the chip: packets per host second while 8 SPEs stream from memory, and memory over time.

The race checker is on and the bytes are really copied. Run it as `python benchmarks/bus.py`.
"""

import resource
import sys

import numpy as np

from cellsim.analysis.tables import format_table
from cellsim.chip import Buffer, Chip, Ppe, Run, Spe

TARGET = 10e6
PIECE = 16384
SHARE = 2 << 20
"""Bytes of main memory that each SPE reads in a pass."""
BUFFERS = 3
REPEATS = 5


async def stream(spe: Spe, share: Buffer, pieces: int, listed: bool, passes: int) -> None:
    """Triple-buffer `share`, with a wait for every `pieces` x 16 KiB."""
    buffers = [spe.alloc("buffer", (pieces, PIECE), np.uint8) for _ in range(BUFFERS)]
    elements = spe.alloc("list", (pieces, 2), np.int32)
    for piece in range(pieces):
        await spe.store(elements, (piece, 0), PIECE)
        await spe.store(elements, (piece, 1), piece * PIECE)
    blocks = [share[start : start + pieces] for start in range(0, len(share), pieces)]
    near_rows, far_rows = [list(buffer) for buffer in buffers], [list(block) for block in blocks]
    for step in range(passes * len(blocks)):
        tag, block = step % BUFFERS, step % len(blocks)
        await spe.wait(tag)
        if listed:
            await spe.get_list(buffers[tag], blocks[block], elements, tag)
        else:
            for near, far in zip(near_rows[tag], far_rows[block], strict=True):
                await spe.get(near, far, tag)


def run(pieces: int, listed: bool, passes: int) -> Run:
    """One run of `stream` on every SPE."""
    chip = Chip("cell")
    shares = [chip.memory.alloc("share", (SHARE // PIECE, PIECE), np.uint8) for _ in range(8)]
    for share in shares:
        chip.write(share, np.uint8(1))

    async def main(ppe: Ppe) -> None:
        await ppe.start({spe: (stream, share, pieces, listed, passes) for spe, share in enumerate(shares)})

    return chip.run(main)


def peak_megabytes() -> float:
    """The most memory that this process has had."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    """Print the figures. Exit with status 1 if no way of streaming reaches the target."""
    ways = {
        "64 KiB by one list": (4, True),
        "64 KiB by four gets": (4, False),
        "16 KiB by one get": (1, False),
    }
    rows, rates = [], []
    for name, way in ways.items():
        best = min((run(*way, passes=16) for _ in range(REPEATS)), key=lambda each: each.host_seconds)
        rates.append(best.traffic.packets / best.host_seconds)
        streaming = best.seconds * (1 - best.startup_cycles / best.cycles)
        rows.append([name, f"{rates[-1] / 1e6:.1f}", f"{best.host_seconds / streaming:.1f}"])
    print(format_table(["between two waits", "million packets a host second", "host time / chip time"], rows))
    print(f"\nBest of {REPEATS} runs each; the target is {TARGET / 1e6:.0f} million.")
    short = peak_megabytes()
    run(1, False, passes=320)
    print(f"Peak host memory: {short:.0f} MB, and {peak_megabytes():.0f} MB after a run 20 times as long.")
    sys.exit(max(rates) < TARGET)


if __name__ == "__main__":
    main()
