"""The two-processor method's answers. `cellsim reproduce bixby-schwabacher` gives its times.

    two_processor.py [answers] [disguised] [larger]

With no argument it runs all but `larger`.
"""

from asynplex import check_answers, run_parts
from revised import problems


def answers() -> None:
    check_answers("two-processor", problems(0, 1000, "netlib", "infeasible"))


def disguised() -> None:
    check_answers("two-processor", problems(0, 1000, "netlib", "infeasible"), seed=1, spes=0)


def larger() -> None:
    check_answers("two-processor", problems(1001, 2500, "netlib", "infeasible"), spes=0)


if __name__ == "__main__":
    run_parts(__doc__, answers, disguised, larger)
