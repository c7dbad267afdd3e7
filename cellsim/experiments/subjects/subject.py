"""The subject of an experiment: anything that runs with options on a machine, and gives a record.

Every experiment is written against `Subject`, and so takes workloads and linear programs alike:

    subject = subject_of("triad")                   # or "mine.py:saxpy", a function, or "dense:64x128"
    config = subject.configure(spes=4, machine="ps3", parameters={"memory.bandwidth": 12.8})
    record = subject.run(config).record

A subject can be pickled, and then runs on a computer that has none of the user's files.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from cellsim.options import Option

if TYPE_CHECKING:  # These import Numba, for which `--help` need not wait.
    from cellsim.analysis.timeline import Timeline
    from cellsim.chip import Listener, Run

Config = dict[str, Any]
"""Every option of a run as JSON values, with the `machine`'s preset and all of its `parameters`."""

Setting = Mapping[str, object]
"""The values of some options, by name. The other options have their defaults."""

Axis = Sequence[Setting]
"""Alternative changes to one option, or to a few related ones. The value None restores a default."""


@dataclass(frozen=True)
class Measurement:
    """What one run of a subject gave."""

    record: dict[str, Any]
    """The object that `--json` prints."""
    run: Run | None
    """The chip's counters, or None if the chip was not used."""
    result: Any
    """What a caller in Python is given: a workload's `Run`, or the `Result` of a solve."""
    warnings: Sequence[str] = ()


class Subject(ABC):
    """Something that can be run. A subclass is a kind of subject, and `lookup.py` lists the kinds."""

    noun: ClassVar[str]
    """The name of the column and the axis that tell subjects of this kind apart."""
    command: ClassVar[str]
    """The command that runs one."""
    packages: ClassVar[tuple[str, ...]] = ("cellsim",)
    """The packages whose code decides the result."""
    unrepeatable: ClassVar[tuple[str, ...]] = ()
    """The options that make a run depend on the host's speed."""
    tuning_limits: ClassVar[Mapping[str, int]] = {}
    """The options that cut the runs of a tuning short, with their defaults there."""

    options: Mapping[str, Option]
    """The options by name. The class itself has those that every subject of its kind takes."""
    word: str
    """The subject as a command line names it."""
    description: str = ""
    """A sentence or two for `--help`."""

    @classmethod
    @abstractmethod
    def claims(cls, word: str) -> bool:
        """Whether a word of the command line names a subject of this kind, or is meant to."""

    @classmethod
    @abstractmethod
    def named(cls, word: str) -> Self:
        """The subject that a word names. A wrong word raises `InputError`, now or at the first use."""

    @classmethod
    def find(cls, words: Sequence[str]) -> Self | None:
        """The first that exists of some names from a stored record. No code of the user's is run."""
        return None

    @property
    @abstractmethod
    def label(self) -> str:
        """A short name, for tables and plots."""

    @property
    @abstractmethod
    def identity(self) -> str:
        """A text that changes whenever the subject's content does, wherever its file is kept."""

    @abstractmethod
    def configure(self, **keywords: Any) -> Config:
        """Check some `options`, a `machine` and its `parameters`, and settle the defaults of the rest.

        None stands for a keyword that was not given. The `config` of a record is accepted too.
        """

    @abstractmethod
    def run(self, config: Config, listeners: Sequence[Listener] = ()) -> Measurement:
        """Run once, with what `configure` gave. The listeners are told of the chip's events."""

    @abstractmethod
    def sample(self, config: Config) -> tuple[dict[str, Any], Timeline | None]:
        """Run as a point of a sweep, and give the record with a typical excerpt of the timeline."""

    @abstractmethod
    def blank(self, config: Config) -> dict[str, Any]:
        """The keys that name this subject in the record of a run that failed."""

    def repeatable(self, record: Mapping[str, Any]) -> Mapping[str, Any]:
        """A stored record as a repetition should give it, without what depends on the host's speed."""
        return record

    def applicable(self, keywords: Mapping[str, Any]) -> Sequence[str]:
        """The keywords of `configure` that have a meaning beside these. A sweep leaves the others out."""
        return [*self.options, "machine", "parameters"]

    @abstractmethod
    def tuning_axes(self, fixed: Mapping[str, Any]) -> list[Axis]:
        """The settings that a tuning tries, beside the keywords that the user has fixed."""

    @abstractmethod
    def check_trial(self, trial: Measurement, first: Measurement, fixed: Mapping[str, Any]) -> None:
        """Raise an `InputError` if a tuning's run cannot be compared with its first."""
