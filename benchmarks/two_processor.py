"""The two-processor method's answers, and its times beside Bixby and Schwabacher's.

    two_processor.py [paper] [answers] [disguised] [larger]

With no argument it runs all but `larger`, which gives each problem half a minute of the host.
"""

import subprocess
import sys

from asynplex import check_answers, run_parts
from common import DATA
from revised import problems


def paper() -> None:
    command = ["-m", "cellsim", "reproduce", "bixby-schwabacher", "--problems", str(DATA)]
    subprocess.run([sys.executable, *command], check=True)


def answers() -> None:
    check_answers("two-processor", problems(0, 1000, "netlib", "infeasible"))


def disguised() -> None:
    check_answers("two-processor", problems(0, 1000, "netlib", "infeasible"), seed=1, spes=0)


def larger() -> None:
    check_answers("two-processor", problems(1001, 2500, "netlib", "infeasible"), spes=0, time_limit=30)


if __name__ == "__main__":
    run_parts(__doc__, paper, answers, disguised, larger)
