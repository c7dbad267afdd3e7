"""What the benchmark scripts share: the public LP files, and how figures are taken from a result."""

import csv
import math
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from cellsim.analysis.tables import format_table
from solvers import Result

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT))  # for tests.oracle
DATA = Path(os.environ.get("CELLSIM_LP_DATA", ROOT.parent / "shared" / "lp"))


@dataclass(frozen=True)
class Reference:
    """A public problem and its checked answer."""

    set: str
    name: str
    rows: int
    columns: int
    status: str
    objective: float | None

    @property
    def path(self) -> Path:
        return next((DATA / self.set).glob(f"{self.name}.mps*"))

    def agrees(self, result: Result) -> bool:
        """Whether the status is the same, and the objective within 1e-6 relative to max(1, its size)."""
        if result.status != self.status or self.objective is None or result.objective is None:
            return result.status == self.status
        return abs(result.objective - self.objective) <= 1e-6 * max(1.0, abs(self.objective))


def references(*sets: str) -> Iterator[Reference]:
    """The problems of the named sets: netlib, infeasible, kennington."""
    if not (DATA / "reference.csv").is_file():
        sys.exit("The public LP files are absent: set CELLSIM_LP_DATA to their folder.")
    with (DATA / "reference.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            if row["set"] in sets:
                objective = float(row["objective"]) if row["objective"] else None
                yield Reference(
                    row["set"], row["name"], int(row["rows"]), int(row["cols"]), row["status"], objective
                )


def netlib(name: str) -> Reference:
    return next(reference for reference in references("netlib") if reference.name == name)


def solving_cycles(result: Result) -> int:
    """The cycles without starting and stopping SPEs."""
    assert result.cycles is not None and result.startup_cycles is not None
    return result.cycles - result.startup_cycles


def spe_share(result: Result, causes: Iterable[str]) -> float:
    """The share of the SPEs' solving cycles that have one of these causes."""
    spes = [unit.cycles for name, unit in result.units.items() if name.startswith("spe")]
    return sum(spe[cause] for cause in causes for spe in spes) / (len(spes) * solving_cycles(result))


def wait_share(result: Result) -> float:
    """The share of the SPEs' solving cycles spent waiting on a channel."""
    return spe_share(result, [cause for cause in result.units["spe0"].cycles if cause.endswith("_wait")])


def geometric_mean(values: Sequence[float]) -> float:
    return math.exp(sum(map(math.log, values)) / len(values))


def show(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(f"\n{title}\n\n{format_table(header, rows)}", flush=True)
