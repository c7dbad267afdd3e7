"""What a workload hands to a sweep, and what makes two points the same."""

from __future__ import annotations

import functools
import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cellsim.errors import InputError, ProgramError

Record = dict[str, Any]


@dataclass(frozen=True)
class Point:
    """One run."""

    id: str
    """The `fingerprint` of all that decides its result, except the code."""
    at: Mapping[str, Any]
    """Its place in the grid: a JSON value for each axis that applies to it."""
    task: Any
    """All that a worker needs for it. It is pickled, and must name no file of the user's."""
    blank: Record
    """Its record if it fails, less the status and the reason."""
    refusal: str | None = None
    """Why it cannot run, if that is known beforehand."""


@dataclass(frozen=True)
class Finished:
    """What comes back from a worker: a record and perhaps a timeline, or else the reason for none."""

    record: Record | None = None
    timeline: Record | None = None
    error: str | None = None


@dataclass(frozen=True)
class Workload:
    """The function that runs a point's task, and the code that it depends on."""

    run: Callable[[Any], Finished]
    packages: tuple[str, ...]
    version: str
    """The `code_version` of those packages where the sweep was started."""

    def attempt(self, task: Any) -> Finished:
        """Run on a worker. Whatever goes wrong is this point's failure, and no other's."""
        try:
            if (here := code_version(*self.packages)) != self.version:
                raise InputError(f"the worker has version {here} of the code, not {self.version}")
            return self.run(task)
        except (InputError, ProgramError) as error:
            return Finished(error=str(error))
        except MemoryError:
            return Finished(error="the host has too little memory for this run")
        except Exception as error:
            return Finished(error=f"{type(error).__name__}: {error}")


def fingerprint(*parts: object) -> str:
    """A hash of JSON values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


@functools.cache
def code_version(*packages: str) -> str:
    """The release, and a hash of the packages' source: an edited checkout is another version."""
    digest = hashlib.sha256()
    for package in packages:
        root = Path(str(import_module(package).__file__)).parent
        for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
            if all(
                part.isidentifier() for part in name.removesuffix(".py").split("/")
            ):  # No editor's drafts.
                digest.update(name.encode() + b"\0" + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('cellbe-sim')}+{digest.hexdigest()[:12]}"
