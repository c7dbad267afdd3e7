"""The lab's catalogue of workloads: those that ship, and those that the command line has named."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from cellsim.analysis.records import format_metric, printable
from cellsim.experiments.subjects.loader import shipped_names
from cellsim.experiments.subjects.lookup import workload_of
from cellsim.experiments.subjects.subject import Measurement, Subject
from cellsim.experiments.subjects.workload import CHIP_OPTIONS
from cellsim.lab import limits
from cellsim.lab.catalogue import Catalogue, Entry
from cellsim.lab.workload_lessons import LESSONS
from cellsim.machine import Machine
from cellsim.options import Option

_SQUARE = ("matmul", "stencil")


class WorkloadCatalogue(Catalogue):
    """The workloads in the page's menu.

    Every workload is loaded here, once, so that a word from the page is only ever looked up.
    """

    lessons = LESSONS

    def __init__(self, named: Sequence[str] = ()) -> None:
        self._own = [word for word in dict.fromkeys(named) if word not in shipped_names()]
        self._workloads = {word: workload_of(word) for word in (*self._own, *shipped_names())}

    def entries(self) -> list[Entry]:
        return [
            Entry(word, printable(word), "Your workloads" if word in self._own else "Workloads", family=word)
            for word in self._workloads
        ]

    def subject(self, word: str, text: str) -> Subject | None:
        return self._workloads.get(word)

    def options(self, subject: Subject, chosen: Mapping[str, str], machine: Machine) -> dict[str, Option]:
        options = dict(subject.options)
        caps = {"spes": machine.chip.spes} | ({"size": limits.SIDE} if subject.word in _SQUARE else {})
        for name, most in caps.items():
            if name in options and options[name].kind is int:
                options[name] = replace(options[name], most=min(options[name].most, most))
        return options

    def is_prominent(self, option: str) -> bool:
        return option not in CHIP_OPTIONS

    def facts(self, measured: Measurement) -> list[str]:
        record = measured.record
        metrics = [f"{printable(name)} {format_metric(value)}" for name, value in record["metrics"].items()]
        return metrics if record["status"] == "finished" else [record["status"], *metrics]

    def __getstate__(self) -> dict[str, object]:
        """The worker is sent the one workload that it is to run, and not all of them."""
        return {}
