"""From what the page asks for to a job for the worker. Nothing from the page gets past here unchecked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cellsim.analysis.provenance import command_line
from cellsim.errors import InputError
from cellsim.experiments.subjects.subject import Config, Subject
from cellsim.lab import controls, limits
from cellsim.lab.catalogue import Catalogue
from cellsim.machine import load_machine
from cellsim.options import Option

_LONGEST_WORD = 1000


@dataclass(frozen=True)
class Settings:
    """What the page's address holds. An option's value is a word, as on a command line."""

    subject: str
    options: Mapping[str, str]
    text: str = ""

    @staticmethod
    def from_json(sent: object) -> Settings:
        """Check the form of a request."""
        match sent:
            case {"subject": str(subject), "options": dict(options), "text": str(text)}:
                words = [subject, *options, *options.values()]
                if not all(isinstance(word, str) and len(word) <= _LONGEST_WORD for word in words):
                    raise InputError(f"a setting is a string of at most {_LONGEST_WORD:,} characters")
                if len(text) > limits.TEXT_CHARACTERS:
                    raise InputError(f"the lab takes a text of at most {limits.TEXT_CHARACTERS:,} characters")
                return Settings(subject, options, text)
        raise InputError("a request has a subject, its options and a text")


@dataclass(frozen=True)
class Job:
    """One run for the worker."""

    catalogue: Catalogue
    subject: Subject
    config: Config
    replay: bool = True
    """Whether its events are wanted, or only its record."""


class Form:
    """The controls of one subject, as the page has filled them in."""

    def __init__(self, catalogues: Sequence[Catalogue], settings: Settings) -> None:
        self._settings = settings
        self._catalogue, self._subject = _find(catalogues, settings)
        words = settings.options
        preset = machine = load_machine("cell")
        # A wrong value is reported by `job`. The page still needs the controls, to put it right.
        with suppress(InputError):
            preset = machine = load_machine(controls.PRESET.check(words.get("machine", "cell")))
            machine = preset.with_settings({key: words[key] for key in controls.PARAMETERS if key in words})
        own = controls.offered(self._catalogue.options(self._subject, words, machine))
        self._options = own | controls.machine_options(preset)

    def job(self, replay: bool = True) -> Job:
        """The run that the form describes. A value that cannot be used raises an `InputError`."""
        config = self._subject.configure(**self._keywords())
        return Job(self._catalogue, self._subject, config, replay)

    def controls(self) -> list[dict[str, Any]]:
        """Each control, with the value that the run will have."""
        settled: Config = {}
        with suppress(InputError):
            settled = self.job().config
            settled |= settled["parameters"]
        return [
            controls.describe(option, settled.get(name), self._catalogue.is_prominent(name))
            for name, option in self._options.items()
        ]

    def command(self) -> str:
        """The command line that makes the same run."""
        line = command_line(self._subject.command, self._settings.subject, self._keywords())
        if self._settings.subject != "-":
            return line
        lines = self._settings.text.removesuffix("\n").split("\n")
        marker = "EOF"
        while marker in lines:
            marker += "_"
        return "\n".join([f"{line} <<'{marker}'", *lines, marker])

    def _keywords(self) -> dict[str, Any]:
        values = {name: _parse(self._option(name), word) for name, word in self._settings.options.items()}
        parameters = {key: values.pop(key) for key in controls.PARAMETERS if key in values}
        return {name: value for name, value in values.items() if value is not None} | {
            "parameters": parameters
        }

    def _option(self, name: str) -> Option:
        if name not in self._options:
            raise InputError(f"the lab has no control {name!r} for this run")
        return self._options[name]


def _parse(option: Option, word: str) -> Any:
    if option.name not in controls.PARAMETERS:
        return option.parse(word)
    return controls.SPECS[option.name].accept(option.name, word)


def _find(catalogues: Sequence[Catalogue], settings: Settings) -> tuple[Catalogue, Subject]:
    for catalogue in catalogues:
        if subject := catalogue.subject(settings.subject, settings.text):
            return catalogue, subject
    raise InputError(
        f"the lab has no {settings.subject!r}: it runs what is in its menu, "
        "and a workload of your own must be named when `cellsim lab` is started"
    )
