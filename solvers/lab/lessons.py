"""The lessons on linear programs. tests/lab/test_lessons.py holds each to its runs."""

from cellsim.lab.lesson import Figures, Lesson, by_speed_up

BAKERY = """\
\\ A bakery's best day
Maximize
 profit: 3 bread + 2 cakes
Subject To
 shelf:    bread           <= 8
 flour:  2 bread +   cakes <= 19
 oven:     bread +   cakes <= 12
 sugar:    bread + 3 cakes <= 28
 eggs:               cakes <= 9
 butter:   bread + 2 cakes <= 23
End
"""


def _explain_protocols(mailboxes: Figures, signals: Figures) -> str:
    return (
        f"It is {mailboxes.cycles / signals.cycles:.1f} times as fast. The PPE reads and writes the "
        f"mailboxes one by one, and meanwhile the SPEs wait, for {mailboxes.share('mailbox_wait'):.0%} of "
        "their time. Signals go from SPE to SPE, many at once, and the SPEs also share the pricing."
    )


def _wasted_share(run: Figures) -> float:
    counts = run.record["counts"]
    return float(counts["candidates_unattractive"] / counts["candidates"])


def _explain_waste(one: Figures, several: Figures) -> str:
    counts = several.record["counts"]
    return (
        f"They give up {counts['candidates_unattractive']} of {counts['candidates']} candidates, after "
        f"{counts['wasted_cycles']:,} cycles of work on them. A candidate was chosen by old prices, and the "
        "others' pivots can make it unattractive. The six processes are "
        f"{one.cycles / several.cycles:.1f} times as fast as one."
    )


def _judge_path(one: Figures, three: Figures) -> int:
    if one.record["pivot_digest"] != three.record["pivot_digest"]:
        return 0
    return 1 if three.cycles < one.cycles / 1.2 else 2


def _explain_path(one: Figures, three: Figures) -> str:
    return (
        f"They make the same {three.record['iterations']} pivots, in {three.cycles:,} cycles where one SPE "
        f"took {one.cycles:,}. Each now owns two rows, but they must agree on every entering column and "
        "leaving row, and there is too little arithmetic here to pay for that."
    )


LESSONS = (
    Lesson(
        name="signals",
        title="Mailboxes against signals",
        subject="dense:32x64",
        options={"spes": "8", "protocol": "mailbox", "max_iterations": "6"},
        change={"protocol": "direct"},
        moment=0.6,
        introduction=(
            "Eight SPEs share a small tableau, and must agree on each pivot. Press Play: every word goes "
            "through the PPE, by mailbox."
        ),
        question="How fast will they be if they signal each other directly?",
        choices=("About as fast as now", "Up to three times as fast", "More than three times as fast"),
        judge=by_speed_up(1.2, 3),
        explain=_explain_protocols,
        further="Watch the signals travel between the SPEs, while the PPE has nothing to do.",
    ),
    Lesson(
        name="asynplex",
        title="What ASYNPLEX wastes",
        subject="dense:48x192,density=0.1",
        options={"method": "asynplex", "iteration_processes": "1", "max_iterations": "16"},
        change={"iteration_processes": "6"},
        moment=0.7,
        introduction=(
            "Each iteration process of ASYNPLEX takes a candidate column, does its FTRAN, and offers to "
            "pivot on it. Press Play to see the messages. One process pivots on every candidate that it "
            "takes."
        ),
        question="How many of their candidates will six processes give up?",
        choices=("Hardly any", "About one in ten", "More than one in five"),
        judge=lambda _, six: (_wasted_share(six) > 0.05) + (_wasted_share(six) > 0.2),
        explain=_explain_waste,
        further="Watch for the messages Offer, Pivoted and Unattractive. The last is a candidate given up.",
    ),
    Lesson(
        name="simplex",
        title="Sharing a tableau",
        subject="-",
        text=BAKERY,
        options={"spes": "1"},
        change={"spes": "3"},
        view="simplex",
        answer_view="simplex",
        introduction=(
            "Press Next pivot to follow the simplex method from corner to corner. The row with the least "
            "ratio decides how far each step goes. One SPE owns all six rows."
        ),
        question="What happens if three SPEs share the rows?",
        choices=(
            "They take another path",
            "The same path, and much sooner",
            "The same path, with no real gain",
        ),
        judge=_judge_path,
        explain=_explain_path,
        further="Step through again, and see whose row leaves. Then change the profit of cakes to 4.",
    ),
)
