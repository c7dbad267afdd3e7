"""Bixby and Schwabacher: one processor iterates while another inverts."""

from __future__ import annotations

from solvers.papers.experiment import (
    SEEDS,
    Claim,
    Experiment,
    Judgement,
    Row,
    Rows,
    Solve,
    column,
    format_mean,
    format_range,
    mean,
    median_run,
    on_every,
    solving_cycles,
)

TABLE_1 = {
    "bandm": (0.88, 4.56),
    "brandy": (0.91, 4.37),
    "ganges": (0.92, 7.05),
    "grow7": (0.84, 7.32),
    "pilot": (0.73, 14.56),
    "pilot4": (0.91, 8.68),
    "pilot.we": (0.78, 6.17),
    "sc205": (0.87, 3.75),
    "scagr25": (0.84, 4.26),
    "scsd1": (0.89, 3.44),
    "scsd8": (0.91, 4.90),
}
"""The time on two processors over that on one, and the iterations for each factorisation."""

_LONG = ("pilot.we", "pilot")


def _times(name: str, solve: Solve) -> list[Row]:
    on_ppe, on_spe = (solve(method="revised", spes=spes) for spes in (0, 1))
    runs, spreads = zip(*(median_run(solve, method="two-processor", spes=n) for n in (0, 1, 2)), strict=True)
    paper_time, paper_interval = TABLE_1[name]
    return [
        {
            "paper_time": paper_time,
            "time_0": solving_cycles(runs[0]) / solving_cycles(on_ppe),
            **{f"time_{spes}": solving_cycles(runs[spes]) / solving_cycles(on_spe) for spes in (1, 2)},
            "fastest": spreads[2].low / solving_cycles(on_spe),
            "slowest": spreads[2].high / solving_cycles(on_spe),
            "paper_interval": paper_interval,
            "interval": runs[2].ratios["inversion_interval"],
            "etas_alone": on_spe.ratios["mean_eta_length"],
            "etas": runs[2].ratios["mean_eta_length"],
        }
    ]


def _always_faster(rows: Rows) -> Judgement:
    figures = f"they take {format_range(column(rows, 'time_2'))} of the time"
    return on_every(rows, lambda row: row["time_2"] < 1, figures)


def _same_gain(rows: Rows) -> Judgement:
    ours = mean(rows, "time_2")
    theirs = mean(rows, "paper_time")
    others = f"it is {mean(rows, 'time_1'):.2f} on 1 SPE and {mean(rows, 'time_0'):.2f} on 0"
    figures = f"{format_mean(rows, 'time_2')} against the paper's {theirs:.2f}; {others}"
    return Judgement(abs(ours - theirs) <= 0.1, figures)


def _same_interval(rows: Rows) -> Judgement:
    ours = mean(rows, "interval")
    theirs = mean(rows, "paper_interval")
    figures = f"every {ours:.1f} iterations, against the paper's {theirs:.1f}"
    return Judgement(1 / 1.5 < ours / theirs < 1.5, figures)


def _eta_file(rows: Rows) -> Judgement:
    ratio = mean(rows, "etas") / mean(rows, "interval")
    return Judgement(1.25 <= ratio <= 1.75, f"it is {ratio:.2f}")


TWO_PROCESSORS = Experiment(
    name="bixby-schwabacher",
    title="Two processors, of which one inverts",
    source="Bixby and Schwabacher, Solving Linear Programs with Two Processors, 1989, table 1",
    setup="The cycles of two-processor without start-up, over those of revised on the unit that iterates. "
    "With 0 SPEs it runs on the PPE's two threads, and with 1 the PPE inverts. The verdicts are on 2 SPEs, "
    "which like the paper's processors are equal and apart. The interval is the iterations for each "
    f"inversion. Each run of two-processor is the median of {len(SEEDS)} timing seeds, and the fastest and "
    "slowest are those on 2 SPEs.",
    differences=(
        "The paper ran CPLEX on a Sequent Symmetry, whose processors share memory. SPEs pass each inverse "
        "by DMA.",
        "Its one processor inverted every 20 iterations. Ours inverts when that pays, and also recomputes "
        "its values and prices then, which two-processor does only every 200 iterations.",
        "Each run takes its own path to the optimum, so a single ratio can be far from the mean.",
    ),
    problems=tuple(name for name in TABLE_1 if name not in _LONG),
    long_problems=_LONG,
    measure=_times,
    columns={
        "problem": ("problem", ""),
        "paper_time": ("time: paper", ".2f"),
        "time_2": ("2 SPEs", ".2f"),
        "fastest": ("fastest", ".2f"),
        "slowest": ("slowest", ".2f"),
        "time_1": ("1 SPE", ".2f"),
        "time_0": ("0 SPEs", ".2f"),
        "paper_interval": ("interval: paper", ".2f"),
        "interval": ("2 SPEs", ".2f"),
        "etas_alone": ("mean etas: revised", ".1f"),
        "etas": ("2 SPEs", ".1f"),
    },
    claims=(
        Claim("Two processors are faster than one on each of these.", "so are 2 SPEs", _always_faster),
        Claim(
            "They take 73% to 92% of the time.",
            "our geometric mean is within 0.1 of the paper's, over the same problems",
            _same_gain,
        ),
        Claim(
            "A new inverse comes every few iterations.",
            "our geometric mean is within a factor of 1.5 of the paper's",
            _same_interval,
        ),
        Claim(
            "The eta file's mean length is 1.5 times that interval.",
            "the geometric mean of that ratio is from 1.25 to 1.75",
            _eta_file,
        ),
    ),
)
