"""The standard method on each public problem of up to 1,000,000 cells, also disguised and in each precision.

Usage: standard_answers.py [SPES]. The pivots do not depend on the count, and 1, the default, is quickest.
"""

import sys

from common import references, show, solving_cycles

from solvers import solve
from solvers.lp import disguise, load
from tests.oracle import highs_solve

LARGEST = 1_000_000
BORDERLINE = "cplex2"  # within tolerance of feasible, so either status is right


def main() -> None:
    spes = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    chosen = [one for one in references("netlib", "infeasible") if one.rows * one.columns <= LARGEST]
    rows = []
    for precision, seed in (("double", None), ("double", 1), ("mixed", None), ("mixed", 2), ("single", None)):
        right, total, missed = dict.fromkeys(("optimal", "infeasible"), 0), {}, []
        for reference in chosen:
            if reference.name == BORDERLINE:
                continue
            problem = load(reference.path)
            result = solve(
                problem if seed is None else disguise(problem, seed), spes=spes, precision=precision
            )
            total[reference.status] = total.get(reference.status, 0) + 1
            right[reference.status] += reference.agrees(result)
            if not reference.agrees(result):
                missed.append(result.status)
        wrong = sum(status in ("optimal", "infeasible", "unbounded") for status in missed)
        counts = [f"{right[status]} of {total[status]}" for status in right]
        rows.append(
            [f"{precision}{'' if seed is None else ', disguised'}", *counts, len(missed) - wrong, wrong]
        )
        print(rows[-1], file=sys.stderr)
    show(f"Reference answers, --spes {spes}", ["run", "optimal", "infeasible", "no answer", "wrong"], rows)

    afiro = next(one for one in chosen if one.name == "afiro")
    print(f"\nafiro, exact: {solve(afiro.path, precision='exact').objective_exact}")
    _, optimum = highs_solve(load("dense:256x512"))
    rows = []
    for precision in ("double", "mixed"):
        result = solve("dense:256x512", precision=precision)
        error = abs(result.objective - optimum) / abs(optimum)
        rows.append([precision, result.iterations, f"{solving_cycles(result):,}", f"{error:.0e}"])
    show(
        "dense:256x512 on 8 SPEs, to the optimum",
        ["precision", "iterations", "cycles", "error against HiGHS"],
        rows,
    )


if __name__ == "__main__":
    main()
