"""The standard method in simulated cycles: scaling, buffers, blocks, protocols and forms.

These figures are the same on every host.
"""

from itertools import product

from common import netlib, show, solving_cycles, wait_share

from cellsim import InputError
from cellsim.machine import load_machine
from solvers import Result, solve
from solvers.lp import load

ITERATIONS = 64
SMALL, LARGE = load("dense:256x512"), load("dense:1024x2048")
BUFFER_SIZES = (8192, 16384, 32768, 49152, 65536, 131072)
MACHINE = load_machine("cell")


def run(problem, **options) -> Result:
    return solve(problem, max_iterations=ITERATIONS, **options)


def gflops(result: Result) -> float:
    return 2 * result.rows * result.columns * result.iterations * MACHINE.chip.clock / solving_cycles(result)


def memory_rate(result: Result) -> float:
    moved = result.traffic.memory_bytes_read + result.traffic.memory_bytes_written
    return moved * MACHINE.chip.clock / solving_cycles(result)


def scaling() -> None:
    rows = []
    for problem in (SMALL, LARGE):
        results = {spes: run(problem, spes=spes) for spes in (1, 2, 4, 8)}
        for spes, result in results.items():
            speed_up = solving_cycles(results[1]) / solving_cycles(result)
            figures = [f"{solving_cycles(result):,}", f"{speed_up:.2f}", f"{wait_share(result):.1%}"]
            rows.append(["x".join(map(str, problem.shape)), spes, *figures, f"{gflops(result):.2f}"])
    show("Scaling, with the defaults", ["dense", "SPEs", "cycles", "speed-up", "waiting", "GFLOP/s"], rows)


def invariance() -> None:
    ways = product((1, 3, 8), (1, 4), (1, 5), ("auto", "stream"), ("direct", "mailbox"))
    names = ("spes", "buffers", "block", "residency", "protocol")
    digests = [
        solve(netlib("boeing2").path, **dict(zip(names, way, strict=True))).pivot_digest for way in ways
    ]
    print(f"\nboeing2 under {len(digests)} sets of {', '.join(names)}: {len(set(digests))} pivot digest")


def buffering() -> None:
    rows = []
    for spes in (1, 8):
        best = {}
        for buffers, size in product((1, 2, 3, 4), BUFFER_SIZES):
            try:
                result = run(LARGE, spes=spes, block=1, buffers=buffers, buffer_size=size)
            except InputError:
                continue  # these buffers do not fit the local store
            if buffers not in best or solving_cycles(result) < solving_cycles(best[buffers]):
                best[buffers] = result
        for buffers, result in best.items():
            gain = solving_cycles(best[1]) / solving_cycles(result)
            figures = [f"{solving_cycles(result):,}", f"{gain:.2f}", f"{wait_share(result):.0%}"]
            rows.append([spes, buffers, result.config["buffer_size"], *figures, f"{memory_rate(result):.1f}"])
    header = ["SPEs", "buffers", "best size", "cycles", "gain", "waiting", "memory GB/s"]
    show("Buffers: dense:1024x2048, --block 1", header, rows)


def blocking() -> None:
    results = {block: run(LARGE, block=block) for block in (1, 2, 4, 8, 16)}
    rows = [
        [block, f"{solving_cycles(result):,}", f"{wait_share(result):.0%}", f"{memory_rate(result):.1f}"]
        for block, result in results.items()
    ]
    show("Blocks: dense:1024x2048, 8 SPEs", ["block", "cycles", "waiting", "memory GB/s"], rows)


def mailbox_protocol() -> None:
    ways = {
        "mailbox, mapped": {"protocol": "mailbox"},
        "mailbox, syscall": {"protocol": "mailbox", "mailboxes": "syscall"},
        "direct": {},
    }
    counts, times = (1, 2, 3, 4, 6, 8), []
    for name, (way, options) in product(("sc50a", "sc105"), ways.items()):
        results = {
            spes: solve(netlib(name).path, precision="single", spes=spes, **options) for spes in counts
        }
        cycles = {spes: solving_cycles(result) for spes, result in results.items()}
        speed_ups = [f"{cycles[1] / cycles[spes]:.2f}" for spes in counts[1:]]
        times.append([f"{name}, {way}", f"{cycles[1]:,}", *speed_ups])
    header = ["run", "cycles on 1 SPE", *(f"speed-up on {spes}" for spes in counts[1:])]
    show("The mailbox protocol in single precision", header, times)


def forms() -> None:
    rows = []
    for problem, form in product(("dense:64x1024", "dense:1024x64"), ("primal", "dual")):
        result = solve(problem, form=form)
        cycles = solving_cycles(result)
        rows.append([problem, form, result.iterations, f"{cycles // result.iterations:,}", f"{cycles:,}"])
    show("Primal and dual form on 8 SPEs", ["problem", "form", "iterations", "cycles each", "cycles"], rows)


if __name__ == "__main__":
    for experiment in (scaling, invariance, blocking, mailbox_protocol, forms, buffering):
        experiment()
