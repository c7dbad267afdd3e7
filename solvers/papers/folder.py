"""Find public problems in a user's folder, however their files are named."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from pathlib import Path

from cellsim.errors import InputError
from solvers.lp import Problem, load

WHERE_TO_GET = (
    "The problems are Netlib's, from https://www.netlib.org/lp/data/ and its folder kennington. "
    "Expand each to MPS with the program emps from there, and name their folder with --problems DIR."
)

_ENDINGS = re.compile(r"(\.(mps|sif|free|fixed|txt|gz|bz2|xz|zst|zip|z))+$")
_COLLECTION = re.compile(r"^(netlib|kennington|lp)[-_.]")
_ALIASES = {"pilots": "pilot"}
_DEEPEST = 3
"""Levels of subfolders that are searched."""


def spelling(name: str) -> str:
    """What the spellings of one name share: PILOT-WE.SIF and pilot.we.mps.gz, or osa030 and osa-30."""
    stem = _COLLECTION.sub("", _ENDINGS.sub("", name.lower()))
    plain = re.sub(r"(?<![0-9])0+(?=[0-9])", "", re.sub(r"[^a-z0-9]", "", stem))
    return _ALIASES.get(plain, plain)


class Folder:
    """The files in a folder and its subfolders, by their spelling."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        try:
            os.listdir(self.path)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read as a folder: {error.strerror}") from None
        self._files: dict[str, list[Path]] = defaultdict(list)
        for parent, folders, names in os.walk(self.path, followlinks=True):
            if len(Path(parent).relative_to(self.path).parts) == _DEEPEST:
                folders.clear()
            folders[:] = [name for name in folders if not name.startswith(".")]
            for name in names:
                if not name.startswith("."):
                    self._files[spelling(name)].append(Path(parent, name))

    def load(self, name: str) -> Problem:
        """The first of the files of that name that can be read: those that say MPS, then the nearest."""
        paths = self._files.get(spelling(name), [])
        errors = []
        for path in sorted(paths, key=lambda path: (".mps" not in path.name.lower(), len(path.parts), path)):
            try:
                return load(path)
            except InputError as error:
                errors.append(error)
        raise errors[0] if errors else InputError(f"no such file in {self.path}")
