"""All seven methods, with their defaults, on problems of different shapes: their cycles and iterations."""

import sys

from common import netlib, show, solving_cycles

import solvers
from solvers.lp import load

PROBLEMS = (
    "adlittle",
    "dense:256x512",
    "dense:64x2048",
    "dense:2048x64",
    "fit1d",
    "scsd8",
    "shell",
    "sctap3",
    "degen2",
    "25fv47",
)
RUNS = (
    ("revised", 0),
    ("dual", 0),
    ("standard", 8),
    ("two-processor", 2),
    ("asynplex", 8),
    ("dual", 8),
    ("sip", 8),
    ("pami", 8),
)


def main() -> None:
    cycles, iterations = [], []
    for name in PROBLEMS:
        problem = load(name if ":" in name else netlib(name).path)
        results = [solvers.solve(problem, method=method, spes=spes) for method, spes in RUNS]
        assert all(result.status == "optimal" for result in results)
        (height, width), nonzeros = problem.shape, len(problem.matrix.values)
        shape = f"{height} x {width}", f"{100 * nonzeros / (height * width):.2g}"
        cycles.append((name, *shape, *(f"{solving_cycles(result) / 1e6:,.1f}" for result in results)))
        iterations.append((name, *(result.iterations for result in results)))
        print(*cycles[-1], file=sys.stderr, flush=True)
    cycles.append(("start-up", "", "", *(f"{(result.startup_cycles or 0) / 1e6:.1f}" for result in results)))
    header = [f"{method} {spes}" for method, spes in RUNS]
    show("Millions of cycles, by method and SPEs", ("problem", "shape", "% nonzero", *header), cycles)
    show("Iterations", ("problem", *header), iterations)


if __name__ == "__main__":
    main()
