"""The trace and the HTML report of a run."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, TypeGuard

from cellsim.analysis.panel import Panel
from cellsim.analysis.records import Record
from cellsim.analysis.tables import Table
from cellsim.chip import Listener, Run
from cellsim.errors import InputError
from cellsim.files import PathLike, check_writable
from cellsim.machine import load_machine

if TYPE_CHECKING:  # Most runs are not recorded.
    from cellsim.analysis.recorder import Recorder, Window

_OTHER_FORMAT = re.compile(r"\w\.(?!html?$)[a-z]{2,4}$", re.IGNORECASE)
"""The ending of a name that promises something else than HTML."""


def check_outputs(outputs: Mapping[str, PathLike | None], inputs: Mapping[str, object]) -> None:
    """Make sure that the path of each option can be written, and is neither another's nor an input's."""
    taken = {os.path.realpath(source): name for name, source in inputs.items() if _is_file(source)}
    for option, path in outputs.items():
        if path is not None:
            check_writable(path)
            other = taken.setdefault(os.path.realpath(path), option)
            if other != option and (other, option) != ("the basis", "--write-basis"):
                raise InputError(f"{os.fspath(path)}: {option} would overwrite {other}")


def _is_file(source: object) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike) and os.path.isfile(source)


def _new_recorder(window: Window | None, limit: int | None, for_report: bool) -> Recorder:
    from cellsim.analysis.recorder import Recorder
    from cellsim.analysis.replay import ReplayRecorder

    return (ReplayRecorder if for_report else Recorder)(window, limit)


class Recording:
    """The files that a user has asked for. Give the `listeners` to the chip, and `write` after its run."""

    def __init__(
        self,
        trace: PathLike | None,
        report: PathLike | None,
        window: Window | None,
        limit: int | None,
        on_chip: bool = True,
    ) -> None:
        if report is not None and _OTHER_FORMAT.search(os.fspath(report)):
            raise InputError(
                f"{os.fspath(report)}: --report writes HTML, so end the name in .html; "
                "`cellsim plot` draws the plots of a sweep as PDF, PNG or SVG"
            )
        self._trace = trace
        self._report = report
        wanted = (trace, report) != (None, None) and on_chip
        if not wanted and (window, limit) != (None, None):
            raise InputError(
                "--trace-window and --trace-limit need the --trace or --report of a run on the chip"
            )
        self._recorder = _new_recorder(window, limit, for_report=report is not None) if wanted else None
        self.listeners: list[Listener] = [self._recorder] if self._recorder else []

    def write(
        self,
        title: str,
        config: Record,
        run: Run | None,
        summary: Iterable[tuple[str, str]],
        tables: Iterable[Table] = (),
        panels: Mapping[Panel, object] | None = None,
        command: str | None = None,
    ) -> list[str]:
        """Write the files, and give what the user should know of them."""
        machine = timeline = None
        if self._recorder is not None:
            timeline = self._recorder.timeline()
            machine = load_machine(config["machine"], config["parameters"])
            if self._trace is not None:
                from cellsim.analysis.trace import write_trace

                write_trace(self._trace, timeline, machine, title=title)
        if self._report is not None:
            from cellsim.analysis.report import write_report

            write_report(
                self._report,
                title=title,
                summary=list(summary),
                tables=tables,
                run=run,
                machine=machine,
                timeline=timeline,
                panels=panels,
                command=command,
            )
        return [timeline.note] if timeline and timeline.dropped else []
