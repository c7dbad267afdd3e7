"""The two-processor method: its answers, and its time beside table 1 of Bixby and Schwabacher.

    two_processor.py [paper] [answers] [disguised] [larger]

With no argument it runs all but `larger`, which alone has the paper's `pilot`.
"""

from asynplex import check_answers, run_parts
from common import geometric_mean, references, show, solving_cycles
from revised import problems

import solvers
from solvers.lp import load

PAPER = {
    "bandm": (0.88, 4.56),
    "brandy": (0.91, 4.37),
    "ganges": (0.92, 7.05),
    "grow7": (0.84, 7.32),
    "pilot": (0.73, 14.56),
    "pilot4": (0.91, 8.68),
    "pilotwe": (0.78, 6.17),
    "sc205": (0.87, 3.75),
    "scagr25": (0.84, 4.26),
    "scsd1": (0.89, 3.44),
    "scsd8": (0.91, 4.90),
}
"""Table 1 of Solving Linear Programs with Two Processors (1989): the time ratio, and iterations a factor."""


def paper(most_rows: int = 1400) -> None:
    """Each run is set against `revised` on the unit that iterates: the PPE for 0 SPEs, and else an SPE."""
    known, rows, columns = {each.name.replace(".", ""): each for each in references("netlib")}, [], []
    for name in (name for name in PAPER if name in known and known[name].rows <= most_rows):
        problem = load(known[name].path)
        alone = [solvers.solve(problem, method="revised", spes=spes) for spes in (0, 1)]
        pairs = [solvers.solve(problem, method="two-processor", spes=spes) for spes in (0, 1, 2)]
        assert all(map(known[name].agrees, alone + pairs)), name
        ratios = [solving_cycles(pair) / solving_cycles(alone[n > 0]) for n, pair in enumerate(pairs)]
        columns.append((PAPER[name][0], *ratios))
        intervals = (PAPER[name][1], *(pair.ratios["inversion_interval"] for pair in pairs))
        etas = (each.ratios["mean_eta_length"] for each in (alone[1], pairs[2]))
        rows.append(
            (name, *(f"{each:.2f}" for each in columns[-1]), *(f"{each:.1f}" for each in (*intervals, *etas)))
        )
    rows.append(("mean", *(f"{geometric_mean(each):.2f}" for each in zip(*columns, strict=True)), *[""] * 6))
    runs = ("paper", "0 SPEs", "1", "2")
    title = "Time over that of one processor; iterations an inversion; mean etas on one SPE and on two"
    show(title, ("problem", *runs, *runs, "etas, 1", "etas, 2"), rows)
    print(f"Not among the files: {', '.join(name for name in PAPER if name not in known) or 'none'}")


def answers() -> None:
    check_answers("two-processor", problems(0, 1000, "netlib", "infeasible"))


def disguised() -> None:
    check_answers("two-processor", problems(0, 1000, "netlib", "infeasible"), seed=1, spes=0)


def larger() -> None:
    paper(most_rows=2500)
    check_answers("two-processor", problems(1001, 2500, "netlib", "infeasible"), spes=0)


if __name__ == "__main__":
    run_parts(__doc__, paper, answers, disguised, larger)
