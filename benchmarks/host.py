"""The sections on the host's time. They run one thing at a time, and compare times within one run."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import highspy
import numba
import numpy as np
from methods import PARALLEL, SEQUENTIAL, TINY, highs_simplex, is_dual, label
from page import table
from runs import Options, Reference, Scope, Size, host, in_parallel, progress, read

from cellsim.chip import Buffer, Chip, Ppe, Run, Spe
from solvers import load, solve, write_problem

PIECE = 16384
"""The bytes of the largest DMA transfer."""
BUFFERS = 3


def _processor_seconds(action: Callable[[], object]) -> float:
    started = time.process_time()
    action()
    return time.process_time() - started


def _against_highs(size: Size, ways: list[Options]) -> Iterator[str]:
    problems = [read(each) for each in size.problems("optimal")]
    rows = []
    for options in ways:
        progress(f"  {options}")
        solve(problems[0], max_iterations=200, **options)  # loads the kernels
        over_highs = []
        over_chip = []
        for problem in problems:
            result = solve(problem, **options)
            over_highs.append(result.host_seconds / highs_simplex(problem, is_dual(options))[0])
            over_chip.append(
                result.host_seconds / (result.seconds * (1 - result.startup_cycles / result.cycles))
            )
        rows.append(
            (label(options), f"{geometric_mean(over_highs):,.1f}", f"{geometric_mean(over_chip):,.0f}")
        )
    yield f"The mean over the {len(problems)} feasible problems with {size}:"
    yield table(("Method and SPEs", "Over HiGHS's time", "Over the chip's time"), rows)


@numba.njit
def _rank_one_updates(tableau: np.ndarray, column: np.ndarray, row: np.ndarray, count: int) -> None:
    for _ in range(count):
        for i in range(tableau.shape[0]):
            factor = column[i]
            for j in range(tableau.shape[1]):
                tableau[i, j] -= factor * row[j]


def _against_a_bare_loop(name: str, pivots: int, repeats: int) -> str:
    problem = load(name)
    arrays = [np.random.default_rng(1).random(shape) for shape in (problem.shape, *problem.shape)]
    _rank_one_updates(*arrays, 1)  # compiles it

    def ratio(block: int | None) -> float:
        bare = []
        simulated = []
        for _ in range(repeats):
            bare.append(_processor_seconds(partial(_rank_one_updates, *arrays, pivots)))
            simulated.append(solve(problem, spes=8, block=block, max_iterations=pivots).host_seconds)
        return min(simulated) / min(bare)

    return (
        f"On 8 SPEs, {pivots} iterations of `standard` on `{name}` take {ratio(None):.1f} times as long as a "
        f"bare Numba loop of the same rank-1 updates, and {ratio(1):.1f} times with `--block 1`. Each time "
        f"is the best of {repeats} runs, and the two programs take turns."
    )


def solves(scope: Scope) -> Iterator[str]:
    yield (
        "These are ratios of a solve's `host_seconds`, with its kernels compiled. "
        f"HiGHS {highspy.Highs().version()} runs straight after each solve, as in [Answers](#answers). The "
        f"chip's time leaves out start-up. {host()}"
    )
    yield from _against_highs(scope.pick(TINY, Size(rows=1000, nonzeros=20_000), Size(rows=2500)), SEQUENTIAL)
    few = scope.pick(TINY, Size(least_rows=100, rows=150, nonzeros=1000), Size(rows=500, nonzeros=10_000))
    yield from _against_highs(few, PARALLEL)
    yield _against_a_bare_loop(scope.pick("dense:128x256", "dense:1024x2048"), pivots=64, repeats=3)


async def _stream(spe: Spe, partition: Buffer, pieces: int, listed: bool, passes: int) -> None:
    """Read `partition` through the buffers, with a wait for every `pieces` transfers."""
    buffers = [spe.alloc("buffer", (pieces, PIECE), np.uint8) for _ in range(BUFFERS)]
    elements = spe.alloc("list", (pieces, 2), np.int32)
    for piece in range(pieces):
        await spe.store(elements, (piece, 0), PIECE)
        await spe.store(elements, (piece, 1), piece * PIECE)
    blocks = [partition[start : start + pieces] for start in range(0, len(partition), pieces)]
    local_rows = [list(buffer) for buffer in buffers]
    remote_rows = [list(block) for block in blocks]
    for step in range(passes * len(blocks)):
        tag = step % BUFFERS
        block = step % len(blocks)
        await spe.wait(tag)
        if listed:
            await spe.get_list(buffers[tag], blocks[block], elements, tag)
        else:
            for local, remote in zip(local_rows[tag], remote_rows[block], strict=True):
                await spe.get(local, remote, tag)
    await spe.wait(*range(BUFFERS))


def _stream_on_all(pieces: int, listed: bool, passes: int) -> Run:
    chip = Chip("cell")
    partitions = [chip.memory.alloc("partition", (128, PIECE), np.uint8) for _ in range(8)]
    for partition in partitions:
        chip.write(partition, np.uint8(1))

    async def main(ppe: Ppe) -> None:
        await ppe.start({spe: (_stream, each, pieces, listed, passes) for spe, each in enumerate(partitions)})

    return chip.run(main)


def bus(scope: Scope) -> Iterator[str]:
    repeats = scope.pick(2, 5)
    passes = scope.pick(1, 16)
    yield (
        f"Eight SPEs each stream {2 * passes} MiB from memory through {BUFFERS} buffers, with the race "
        f"checker on. Each row is the best of {repeats} runs, and the chip's time leaves out start-up. "
        f"{host()}"
    )
    ways = {
        "64 KiB by one list": (4, True),
        "64 KiB by four gets": (4, False),
        "16 KiB by one get": (1, False),
    }
    rows = []
    for name, (pieces, listed) in ways.items():
        best = min(
            (_stream_on_all(pieces, listed, passes) for _ in range(repeats)), key=lambda run: run.host_seconds
        )
        chip_seconds = best.seconds * (1 - best.startup_cycles / best.cycles)
        rate = best.traffic.packets / best.host_seconds
        rows.append((name, f"{rate / 1e6:.1f}", f"{best.host_seconds / chip_seconds:.1f}"))
    yield table(("Between two waits", "Million packets a host second", "Host time over the chip's"), rows)


def _has_its_size(reference: Reference) -> bool:
    problem = read(reference)
    return (*problem.shape, len(problem.matrix.values)) == (
        reference.rows,
        reference.columns,
        reference.nonzeros,
    )


def reading(scope: Scope) -> Iterator[str]:
    size = scope.pick(Size(rows=100, nonzeros=15_000), Size())
    problems = size.problems()
    largest = max(problems, key=lambda each: each.nonzeros)
    repeats = scope.pick(2, 3, 5)
    computer = host()
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        files = {f"`{largest.path.name}`, as distributed": largest.path}
        for kind in "mps", "lp":
            path = Path(folder, f"copy.{kind}")
            write_problem(read(largest), path)
            files[f"{kind.upper()}, as `cellsim convert` writes it"] = path
        for name, path in files.items():
            readers = partial(load, path), partial(highs.readModel, str(path))
            ours, theirs = np.min([list(map(_processor_seconds, readers)) for _ in range(repeats)], axis=0)
            if (highs.getNumRow(), highs.getNumCol()) != (largest.rows, largest.columns):
                raise RuntimeError(f"HiGHS did not read {path}")
            rows.append((name, f"{ours / theirs:.1f}"))
    yield (
        f"Of the {len(problems)} public problems with {size}, {sum(in_parallel(_has_its_size, problems))} "
        "read to their known numbers of rows, columns and nonzeros. The table is for the largest, "
        f"{largest.name}, which has {largest.nonzeros:,} nonzeros. Each time is the least processor time of "
        f"{repeats} runs. {computer}"
    )
    yield table(("File", f"Time over that of HiGHS {highs.version()}"), rows)
    tracemalloc.start()
    read(largest)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    yield f"By `tracemalloc`, reading the first file peaks at {peak / largest.nonzeros:.0f} bytes a nonzero."


def _sweep_seconds(words: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cellsim", "sweep", *words.split(), "--out", f"{folder}/out"]
        started = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True)
        return time.perf_counter() - started


def sweep(scope: Scope) -> Iterator[str]:
    grid = scope.pick("dense:16x32 --spes 1,2", "dense:512x1024 --spes 1-8 --buffers 1,3") + " --no-plots"
    _sweep_seconds(f"{grid} --max-iterations 32")  # compiles the kernels
    computer = host()
    words = f"{grid} --max-iterations 256"
    one, two = (_sweep_seconds(f"{words} --workers {workers}") for workers in (1, 2))
    yield (
        f"With `--workers 2`, `cellsim sweep {words}` is {one / two:.2f} times as fast as with `--workers "
        f"1`. The times are those of the whole commands, with their kernels compiled. {computer}"
    )
