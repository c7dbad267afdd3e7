"""The trace and the HTML report of a solve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from cellsim.analysis.panel import Panel
from cellsim.analysis.recording import Recording
from cellsim.analysis.tables import Table
from cellsim.chip import Run
from cellsim.errors import InputError
from cellsim.files import PathLike
from solvers.output.solution import Record, tables
from solvers.output.summary import summary

if TYPE_CHECKING:
    from cellsim.analysis.recorder import Window


class SolveRecording(Recording):
    """A recording whose report also has the answer. An exact solve has a report, but no timeline."""

    def __init__(
        self,
        trace: PathLike | None,
        report: PathLike | None,
        window: Window | None,
        limit: int | None,
        exact: bool,
    ) -> None:
        if trace is not None and exact:
            raise InputError("--precision exact, which solves on the host, takes no --trace")
        super().__init__(trace, report, window, limit, on_chip=not exact)

    def write_solve(
        self, record: Record, run: Run | None, panels: Mapping[Panel, object] | None = None
    ) -> list[str]:
        """Write the files, and give what the user should know of them."""
        answer = (Table(*table) for table in tables(record))
        command = (record.get("provenance") or {}).get("command")
        return self.write(record["problem"], record["config"], run, summary(record), answer, panels, command)
