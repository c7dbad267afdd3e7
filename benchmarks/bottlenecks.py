"""The section that holds the one-run sentence on the bottleneck to `cellsim explain`."""

from collections.abc import Iterator
from typing import Any

from page import table
from runs import Scope, in_parallel

from cellsim.analysis.bottleneck import CLEAR_LEAD
from cellsim.experiments.subjects.lookup import subject_of
from cellsim.experiments.what_if import explain_subject

SPARSE = "dense:60x120,density=0.06,seed=3"
WIDE = "dense:24x1500,density=0.2"
STREAMED = {"max_iterations": 6, "residency": "stream", "block": 1}
BRIEF = {"max_iterations": 40}


def machine(**settings: float) -> dict[str, Any]:
    return {"parameters": {key.replace("__", "."): value for key, value in settings.items()}}


RUNS: list[tuple[str, dict[str, Any]]] = [
    ("dense:96x192", {"max_iterations": 24}),
    ("dense:96x192", {"max_iterations": 24, "spes": 1}),
    ("dense:96x192", {"max_iterations": 24, "spes": 0}),
    ("dense:20x40", {"protocol": "mailbox", "mailboxes": "syscall", "spes": 4}),
    ("dense:20x40", {"machine": "qs22"}),
    ("dense:256x384", STREAMED),
    ("dense:256x384", STREAMED | {"spes": 2, "buffers": 1}),
    ("dense:384x512", STREAMED | {"machine": "qs22"} | machine(memory__bandwidth=204.8)),
    ("dense:256x384", STREAMED | machine(bus__width=2)),
    ("dense:256x384", {"max_iterations": 12, "spes": 0} | machine(ppe__l2=65536)),
    (SPARSE, {"method": "revised", "spes": 0}),
    (SPARSE, {"method": "revised", "spes": 1} | BRIEF),
    (SPARSE, {"method": "two-processor", "spes": 2} | BRIEF),
    (SPARSE, {"method": "two-processor", "spes": 1} | BRIEF),
    (SPARSE, {"method": "asynplex", "spes": 8}),
    (SPARSE, {"method": "asynplex", "spes": 3}),
    (SPARSE, {"method": "dual", "spes": 0}),
    (SPARSE, {"method": "dual", "spes": 4} | BRIEF),
    (WIDE, {"method": "dual", "spes": 2} | BRIEF),
    (SPARSE, {"method": "sip"} | BRIEF),
    (SPARSE, {"method": "pami"} | BRIEF),
    (WIDE, {"method": "pami", "spes": 4} | BRIEF),
    ("triad", {"size": 65536}),
    ("triad", {"size": 65536, "spes": 1, "buffers": 1, "block": 32}),
    ("triad", {"size": 32768, "work": 16}),
    ("triad", {"size": 65536} | machine(memory__bandwidth=102.4, memory__banks=4)),
    ("matmul", {"size": 128, "tile": 32}),
    ("matmul", {"size": 128, "tile": 16} | machine(memory__bandwidth=3.2)),
    ("stencil", {"size": 128, "sweeps": 8}),
    ("fft", {"size": 4096}),
    ("histogram", {"size": 1024, "counts": "shared", "bins": 16}),
    ("histogram", {"size": 8192}),
    ("gather", {"size": 4096, "through": "ppe"}),
    ("gather", {"size": 2048, "through": "cache"}),
    ("gather", {"size": 8192, "through": "lists"}),
    ("gather", {"size": 4096, "through": "lists", "spes": 1}),
]
"""They span the methods, the workloads and what-if machines. The sentence was not fitted to them."""


def _judge(run: tuple[str, dict[str, Any]]) -> tuple[str, str | None, str]:
    """The run's command, the resource that clearly gains most, and the one that the sentence names."""
    subject = subject_of(run[0])
    record = subject.run(subject.configure(**run[1])).record
    found = explain_subject(subject, run[1], workers=0).record
    first, second, *_ = found["resources"]
    clear = second["cycles"] - first["cycles"] >= CLEAR_LEAD * found["cycles"]
    return record["provenance"]["command"], first["name"] if clear else None, record["bottleneck"]["resource"]


def sentence(scope: Scope) -> Iterator[str]:
    runs = scope.pick(RUNS[3:5], RUNS)
    clear = [each for each in in_parallel(_judge, runs) if each[1]]
    wrong = [(f"`{command}`", truth, named) for command, truth, named in clear if truth != named]
    yield (
        f"Of [{len(runs)} runs](../benchmarks/bottlenecks.py) that span the methods, the workloads and "
        f"what-if machines, `cellsim explain` finds in {len(clear)} a resource whose gain leads the next by "
        f"5 points. The one-run sentence names that resource in {len(clear) - len(wrong)} of them."
    )
    if wrong:
        yield table(("Run", "`explain`", "The sentence"), wrong, left=(0, 1, 2))
