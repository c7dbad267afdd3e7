"""A user's folder of public problems, whose files may be named in many ways."""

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
_MOST_LEVELS = 3
"""Subfolders are searched to this depth."""


def canonical_name(name: str) -> str:
    """The name that all spellings of a problem share, such as PILOT-WE.SIF and pilot.we.mps.gz."""
    stem = _COLLECTION.sub("", _ENDINGS.sub("", name.lower()))
    stem = re.sub(r"[^a-z0-9]", "", stem)
    stem = re.sub(r"(?<![0-9])0+(?=[0-9])", "", stem)  # Leading zeros: osa030 is osa-30.
    return _ALIASES.get(stem, stem)


class Folder:
    """The files in a folder and its subfolders, by their canonical names."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        try:
            os.listdir(self.path)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read as a folder: {error.strerror}") from None
        self._files: dict[str, list[Path]] = defaultdict(list)
        for parent, folders, names in os.walk(self.path, followlinks=True):
            if len(Path(parent).relative_to(self.path).parts) == _MOST_LEVELS:
                folders.clear()
            folders[:] = [name for name in folders if not name.startswith(".")]
            for name in names:
                if not name.startswith("."):
                    self._files[canonical_name(name)].append(Path(parent, name))

    def load(self, name: str) -> Problem:
        """Read the first readable file of that name. MPS files come first, and then the least deep."""
        paths = self._files.get(canonical_name(name), [])
        errors = []
        for path in sorted(paths, key=lambda path: (".mps" not in path.name.lower(), len(path.parts), path)):
            try:
                return load(path)
            except InputError as error:
                errors.append(error)
        raise errors[0] if errors else InputError(f"no such file in {self.path}")
