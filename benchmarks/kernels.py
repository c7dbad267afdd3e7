"""The section on kernels: the fast run against the executed one, the chip's peak, and the time to compile."""

import os
import tempfile
import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

from page import table
from runs import Scope, host, named

import cellsim
from cellsim.kernels import Kernel
from cellsim.kernels.registry import offered_kernels
from cellsim.machine import load_machine
from cellsim.workloads import fft, matmul, stencil
from solvers import solve

_METHODS = {"standard": 8, "revised": 1, "two-processor": 2, "asynplex": 8, "dual": 8, "sip": 8, "pami": 8}
_WORKLOADS = ("triad", "matmul", "stencil", "fft", "histogram", "gather")
_SINGLE_FLOPS_A_CYCLE = 8


def speeds(scope: Scope) -> Iterator[str]:
    yield "### Fast against executed"
    yield (
        "Each cell is the difference of the [fast run's](compiler.md) cycles from those with `--execute`, "
        "without start-up. Both runs take the same pivots to the same objective, unless the cell says "
        "otherwise."
    )
    problems = {"`dense:64x128`": "dense:64x128"}
    if scope is not Scope.QUICK:
        problems = {each.name: str(each.path) for each in named("afiro", "adlittle")} | problems
    rows = [
        [f"`{method}` {spes}", *(_solve_twice(problem, method, spes) for problem in problems.values())]
        for method, spes in _METHODS.items()
    ]
    yield table(["Method and SPEs", *problems], rows)
    size = scope.pick({"size": 64}, {})
    records = {
        name: [cellsim.run(name, execute=execute, **size).to_dict() for execute in (False, True)]
        for name in _WORKLOADS
    }
    yield table(
        [f"`{name}`" for name in records], [[_difference(*pair) for pair in records.values()]], left=()
    )

    yield "### The peak"
    yield "GFLOP/s counts the useful operations in single precision, with DMA and without start-up."
    cases = scope.pick([("fft", 8, 1024)], [("matmul", 1, 512), ("matmul", 8, 1024), ("fft", 8, 16384)])
    peak = _SINGLE_FLOPS_A_CYCLE * load_machine("cell").chip.clock
    rows = []
    for name, spes, order in cases:
        gflops = cellsim.run(name, spes=spes, size=order).metrics["gflops"]
        rows.append(
            [f"`{name} --spes {spes} --size {order}`", f"{gflops:.1f}", f"{gflops / peak / spes:.1%}"]
        )
    yield table(["`cellsim run`", "GFLOP/s", "Share of the peak"], rows)

    yield "### Compiling"
    times = _compile_times(scope)
    slowest = sorted(times, key=times.__getitem__, reverse=True)[:3]
    yield (
        f"With an empty cache, both forms of each of {len(times)} kernels compile for the SPU in "
        f"{sum(times.values()) / len(times):.2f} s of processor time, on average. The slowest are "
        + ", ".join(f"`{name}` ({times[name]:.1f} s)" for name in slowest)
        + f". {host()}"
    )


def _solve_twice(problem: str, method: str, spes: int) -> str:
    records = []
    paths = []
    for execute in (False, True):
        events: list[Any] = []
        records.append(
            solve(problem, method=method, spes=spes, execute=execute, callback=events.append).to_dict()
        )
        paths.append([(event.entering, event.leaving) for event in events])
    notes = [] if paths[0] == paths[1] else ["other pivots"]
    if records[0]["objective"] != records[1]["objective"]:
        notes.append("another objective")
    return ", ".join([_difference(*records), *notes])


def _difference(fast: dict[str, Any], executed: dict[str, Any]) -> str:
    ours, truth = (record["cycles"] - record["startup_cycles"] for record in (fast, executed))
    return f"{ours / truth - 1:+.3%}"


def _compile_times(scope: Scope) -> dict[str, float]:
    kernels = {name: (kernel, "float64") for name, kernel in offered_kernels().items()}
    for module in (fft, stencil):
        for name in ("butterflies", "twiddle_and_transpose", "sweep"):
            if name in vars(module):
                kernels[name] = (vars(module)[name], "float32")
    for tile in (64, 96):
        kernels[f"matmul --tile {tile}"] = (matmul.product_kernel("tuned", tile), "float32")
    times = {}
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, CELLSIM_CACHE=folder):
        for name, (kernel, precision) in list(kernels.items())[: scope.pick(3, None)]:
            started = time.process_time()
            Kernel(kernel.source.function, kernel.options).compile(
                load_machine("cell"), "spu", precision
            ).meter()
            times[name] = time.process_time() - started
    return times
