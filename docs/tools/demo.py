"""What `make demo` shows: a checked solution, scaling over the SPEs, triple buffering, and a report.

python docs/tools/demo.py [REPORT.html]
"""

import sys
import warnings
from pathlib import Path

import cellsim
from cellsim.analysis.tables import Table
from cellsim.analysis.times import dma_wait_share
from cellsim.cli.output import working
from cellsim.progress import showing_progress
from solvers import Result, solve

PROBLEM = "dense:128x256"
TRIAD = {"spes": 1, "size": 32768, "block": 128, "precision": "single"}
"""With chunks this small, transfers take longer than arithmetic, which is where a third buffer pays."""


def solving_cycles(result: Result) -> int:
    return result.cycles - result.startup_cycles


def show_solution(result: Result) -> None:
    print(f"1. The simplex method solves {PROBLEM} on a simulated Cell, and the host checks the answer.")
    print(f"   It is {result.status} after {result.iterations} iterations, at {result.objective:.10g}:")
    print(f"   {result.check.reason}.\n")


def show_scaling(results: dict[int, Result]) -> None:
    one = results[1]
    rows = []
    for spes, result in results.items():
        solving = solving_cycles(result)
        speedup = solving_cycles(one) / solving
        rows.append([spes, solving, f"{speedup:.2f}", result.cycles, f"{one.cycles / result.cycles:.2f}"])
    print("2. The SPEs share the work. The total also counts starting them, whose cost is assumed.")
    show_table(["SPEs", "solving cycles", "speed-up", "total cycles", "speed-up"], rows)


def show_buffering() -> None:
    runs = {buffers: cellsim.run("triad", buffers=buffers, **TRIAD) for buffers in (1, 2, 3)}
    rows = []
    for buffers, run in runs.items():
        speedup = runs[1].net_cycles / run.net_cycles
        rows.append([buffers, run.net_cycles, f"{speedup:.2f}", f"{dma_wait_share(run.to_dict()):.0%}"])
    print("3. Buffers hide transfers. One SPE streams a = b + s * c from memory, in small chunks.")
    show_table(["buffers", "cycles", "speed-up", "waiting for DMA"], rows)


def show_table(header: list[str], rows: list[list[object]]) -> None:
    for line in Table("", header, rows, left=()).as_text().splitlines():
        print(f"   {line}")
    print(flush=True)


def main(report: Path) -> None:
    report.parent.mkdir(parents=True, exist_ok=True)
    results = {}
    with showing_progress(), working() as show, warnings.catch_warnings():
        # The report's timeline holds only the first iterations, and says so itself.
        warnings.filterwarnings("ignore", "Cycles 0 to")
        for spes in (1, 2, 4, 8):
            show(f"solving with --spes {spes}")
            recorded = {"report": report, "trace_limit": 20_000} if spes == 8 else {}
            results[spes] = solve(PROBLEM, spes=spes, check_races=False, **recorded)
    show_solution(results[8])
    show_scaling(results)
    show_buffering()
    print(f"4. Open {report} for the run on 8 SPEs: its timeline, its stalls and the chip.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo.html"))
