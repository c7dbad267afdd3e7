"""What the page may run. A package adds its own catalogue through the entry points `cellsim.lab`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cellsim.analysis.panel import Panel
from cellsim.experiments.subjects.subject import Measurement, Subject
from cellsim.lab.lesson import Lesson
from cellsim.machine import Machine
from cellsim.options import Option


@dataclass(frozen=True)
class Entry:
    """A line of the page's menu."""

    word: str
    """The subject as a command line names it."""
    label: str
    group: str
    family: str
    """Entries of one family take the same options, which are kept when the user goes from one to another."""
    pattern: str = ""
    """If the user may edit the word, the form that it has."""
    text: str = ""
    """If the user types the subject in, the text to begin with."""


class Catalogue(ABC):
    """The subjects of one kind. It is pickled with each job, so it holds little."""

    lessons: Sequence[Lesson] = ()
    panels: Sequence[Panel] = ()

    @abstractmethod
    def entries(self) -> list[Entry]:
        """The lines of the menu."""

    @abstractmethod
    def subject(self, word: str, text: str) -> Subject | None:
        """The subject that the page has asked for, or None if it is not in this catalogue.

        It must not read a file that `word` names. A subject beyond the limits raises an `InputError`.
        """

    @abstractmethod
    def options(self, subject: Subject, chosen: Mapping[str, str], machine: Machine) -> dict[str, Option]:
        """The options that apply beside the `chosen` ones, with the values that the lab accepts."""

    @abstractmethod
    def is_prominent(self, option: str) -> bool:
        """Whether an option is always in sight. The others are folded away while they have their defaults."""

    @abstractmethod
    def facts(self, measured: Measurement) -> list[str]:
        """A few words each on what a run has found."""

    def panel_data(self, measured: Measurement) -> dict[str, Any]:
        """For each panel, by name, its data, or else a sentence that says why it has none."""
        return {}
