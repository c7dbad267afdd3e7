"""The section on the shipped workloads: what each one's main option does to its speed."""

from collections.abc import Iterator
from typing import Any

from page import table
from runs import Scope

import cellsim

_EXPERIMENTS: list[tuple[str, dict[str, Any], str, tuple[Any, ...], str]] = [
    ("triad", {}, "spes", (1, 2, 4, 8), "gb_per_second"),
    ("triad", {"work": 16}, "spes", (1, 2, 4, 8), "gb_per_second"),
    ("triad", {"spes": 1, "precision": "single", "block": 128}, "buffers", (1, 2, 3), "gb_per_second"),
    ("matmul", {}, "tile", (16, 32, 64, 96), "gflops"),
    ("matmul", {"spes": 1}, "step", ("naive", "simd", "registers", "unrolled", "tuned"), "gflops"),
    ("stencil", {}, "halo", (1, 2, 8, 24), "gflops"),
    ("fft", {}, "layout", ("interleaved", "split"), "gflops"),
    ("histogram", {"counts": "shared"}, "bins", (32, 1024, 32768), "cycles_per_sample"),
    ("histogram", {"counts": "private"}, "bins", (32, 1024, 32768), "cycles_per_sample"),
    *(
        ("gather", {"through": way}, "locality", (0, 0.5, 0.9, 1), "cycles_per_read")
        for way in ("ppe", "cache", "lists")
    ),
]
"""A workload, its fixed options, the option that varies, the values of that option, and a metric."""


def trade_offs(scope: Scope) -> Iterator[str]:
    yield (
        "Each row runs a [shipped workload](workloads.md#the-shipped-workloads) on the machine `cell`, with "
        "its defaults except as shown. The metrics are in simulated time, without start-up."
    )
    size = scope.pick({"size": 64}, {})
    rows = []
    for name, fixed, option, values, metric in _EXPERIMENTS:
        runs = {value: cellsim.run(name, **size, **fixed, **{option: value}) for value in values}
        command = " ".join([name, *(f"--{key} {value}" for key, value in fixed.items())])
        figures = "; ".join(f"{value}: {run.metrics[metric]:.3g}" for value, run in runs.items())
        rows.append([f"`{command}`", f"`{metric}`", f"`--{option}`", figures])
    yield table(["`cellsim run`", "Metric", "Option", "The metric at each value"], rows, left=range(4))
