"""From what the user names to a subject."""

from __future__ import annotations

import os
from collections.abc import Callable
from importlib.metadata import entry_points

from cellsim.errors import InputError
from cellsim.experiments.subjects.function import FunctionWorkload
from cellsim.experiments.subjects.loader import unknown_workload
from cellsim.experiments.subjects.machine_code import MachineCodeWorkload
from cellsim.experiments.subjects.subject import Subject
from cellsim.experiments.subjects.workload import Workload

WORKLOAD_KINDS: tuple[type[Workload], ...] = (FunctionWorkload, MachineCodeWorkload)

Named = str | os.PathLike[str] | Callable[..., object] | Subject
"""A word of the command line, a workload's function, or a subject."""


def problem_kinds() -> list[type[Subject]]:
    """The kinds of subject that other packages add, through the entry points `cellsim.subjects`."""
    return [entry.load() for entry in entry_points(group="cellsim.subjects")]


def names_workload(word: str) -> bool:
    """Whether a word has the form of a workload's name."""
    return any(kind.claims(word) for kind in WORKLOAD_KINDS)


def workload_of(named: Named) -> Workload:
    """The workload that a word or a function stands for."""
    if isinstance(named, Workload):
        return named
    if callable(named):
        return FunctionWorkload(named)
    if not isinstance(named, str | os.PathLike):
        raise InputError(f"a workload is a function, a shipped name or FILE.py:NAME, not {named!r}")
    word = os.fspath(named)
    for kind in WORKLOAD_KINDS:
        if kind.claims(word):
            return kind.named(word)
    for other in problem_kinds():
        if other.claims(word):
            raise InputError(f"{word} is a {other.noun}, not a workload: use `cellsim {other.command}`")
    raise unknown_workload(word)


def subject_of(named: Named) -> Subject:
    """The problem or the workload that a word or a function stands for.

    An existing file that reads as a problem is one, even if it has the name of a workload.
    """
    if isinstance(named, Subject):
        return named
    if not isinstance(named, str | os.PathLike):
        return workload_of(named)
    word = os.fspath(named)
    kinds = problem_kinds()
    if kinds and not names_workload(word) and not word.isidentifier():
        # It can only be a problem, whose reader says best what is wrong with it.
        return next((kind for kind in kinds[1:] if kind.claims(word)), kinds[0]).named(word)
    for kind in kinds:
        if kind.claims(word) or (os.path.isfile(word) and not names_workload(word)):
            return kind.named(word)
    return workload_of(word)
