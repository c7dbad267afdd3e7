"""The lab's catalogue of problems: the examples, the generators, and text that is typed in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cellsim.errors import InputError
from cellsim.experiments.subjects.subject import Measurement, Subject
from cellsim.lab.catalogue import Catalogue, Entry
from cellsim.machine import Machine
from cellsim.options import Option
from solvers.experiments.linear_program import LinearProgram
from solvers.lab.lessons import BAKERY, LESSONS
from solvers.lp import Problem, peek_shape
from solvers.lp.sources import example_names, load_standard_input
from solvers.methods import METHODS, OPTIONS, declared_options
from solvers.tableaux.display import STEPPER, tableaux_of

MOST_ROWS = 1024
MOST_COLUMNS = 2048
_GROUP = "Linear programs"


class ProblemCatalogue(Catalogue):
    """A problem that is typed in has the word `-`, since its command reads it from standard input."""

    lessons = LESSONS
    panels = (STEPPER,)

    def entries(self) -> list[Entry]:
        return [
            *(Entry(word, word, _GROUP, _GROUP) for word in example_names()),
            Entry(
                "dense:64x128",
                "dense generator",
                _GROUP,
                _GROUP,
                pattern="dense:ROWSxCOLUMNS,seed=S,density=D",
            ),
            Entry("klee-minty:3", "Klee-Minty cube", _GROUP, _GROUP, pattern="klee-minty:N"),
            Entry("-", "type your own", _GROUP, _GROUP, text=BAKERY),
        ]

    def subject(self, word: str, text: str) -> Subject | None:
        if word == "-":
            problem: Problem = load_standard_input(text.encode(errors="replace"))
            _check_size(problem.shape)
            return LinearProgram(problem)
        if shape := peek_shape(word):
            _check_size(shape)
        return LinearProgram(word) if shape or word in example_names() else None

    def options(self, subject: Subject, chosen: Mapping[str, str], machine: Machine) -> dict[str, Option]:
        method = METHODS.get(chosen.get("method", ""), METHODS[OPTIONS["method"].default])
        options = declared_options(method.options) | {"method": OPTIONS["method"]}
        counts = method.spe_counts(machine)
        options["spes"] = replace(options["spes"], least=counts.start, most=counts.stop - 1)
        on_chip = tuple(choice for choice in options["precision"].choices if choice != "exact")
        options["precision"] = replace(options["precision"], choices=on_chip)
        return {name: option for name, option in options.items() if name not in subject.unrepeatable}

    def is_prominent(self, option: str) -> bool:
        return option in ("method", "spes", "buffers", "precision")

    def facts(self, measured: Measurement) -> list[str]:
        record = measured.record
        objective = [] if record["objective"] is None else [f"objective {record['objective']:.12g}"]
        iterations = f"{record['iterations']:,} iteration{'s' * (record['iterations'] != 1)}"
        return [record["status"], *objective, iterations]

    def panel_data(self, measured: Measurement) -> dict[str, Any]:
        try:
            return {STEPPER.name: tableaux_of(measured.result)}
        except InputError as error:
            return {STEPPER.name: str(error)}


def _check_size(shape: tuple[int, int]) -> None:
    if shape[0] > MOST_ROWS or shape[1] > MOST_COLUMNS:
        raise InputError(
            f"the lab takes up to {MOST_ROWS:,} rows and {MOST_COLUMNS:,} columns, "
            f"not {shape[0]:,} x {shape[1]:,}; `cellsim solve` has no such limit"
        )
