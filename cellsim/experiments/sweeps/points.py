"""The points of a sweep, the runner that runs them, and what makes two points the same."""

import hashlib
import json
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from cellsim.analysis.provenance import code_version
from cellsim.errors import OUT_OF_MEMORY, InputError, ProgramError

Record = dict[str, Any]


@dataclass(frozen=True)
class Point:
    """One run of a sweep."""

    id: str
    """The `fingerprint` of everything that decides the result, except the code."""
    at: Mapping[str, Any]
    """The point's place in the grid: a JSON value for each axis that applies to it."""
    task: Any
    """Everything that a worker needs. The task is pickled, and must name no file of the user's."""
    blank: Record
    """The record to keep if the point fails, without its status and reason."""
    refusal: str | None = None
    """Why the point cannot run, if that is known beforehand."""


@dataclass(frozen=True)
class Finished:
    """The outcome of a point: a record and perhaps a timeline, or the reason why there is no record."""

    record: Record | None = None
    timeline: Record | None = None
    error: str | None = None


Outcomes = Generator[tuple[Point, Finished], None, None]
"""Each point with its outcome, in the order in which they finish."""


@dataclass(frozen=True)
class Runner:
    """The function that runs a point's task, and the packages that the function depends on."""

    run: Callable[[Any], Finished]
    packages: tuple[str, ...]
    version: str
    """The `code_version` of those packages on the computer that started the sweep."""

    def attempt(self, task: Any) -> Finished:
        """Run a task on a worker. Whatever goes wrong is the failure of this point, and of no other."""
        try:
            if (here := code_version(*self.packages)) != self.version:
                raise InputError(f"the worker has version {here} of the code, not {self.version}")
            outcome = self.run(task)
            json.dumps(vars(outcome), allow_nan=False)  # What cannot be stored must fail here.
            return outcome
        except (Exception, SystemExit) as error:
            return failure(error)


def result_of(future: Future[Finished]) -> Finished:
    """The outcome of an `attempt` that is done. Its future has an error if the task could not be sent."""
    error = future.exception()
    return future.result() if error is None else failure(error)


def failure(error: BaseException) -> Finished:
    """The outcome of a point that has raised an error."""
    if isinstance(error, InputError | ProgramError):
        return Finished(error=str(error))
    if isinstance(error, MemoryError):
        return Finished(error=OUT_OF_MEMORY)
    return Finished(error=f"{type(error).__name__}: {error}")


def fingerprint(*parts: object) -> str:
    """A hash of JSON values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
