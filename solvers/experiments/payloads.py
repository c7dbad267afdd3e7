"""Problems in a form that can travel to a worker which lacks the user's files."""

from __future__ import annotations

import hashlib
import os
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellsim.errors import InputError
from solvers.lp import Problem, Source, load
from solvers.lp.formats.text import read_text
from solvers.lp.generators import parse_generator


@dataclass(frozen=True)
class Payload:
    """A problem, what the results call it, and what tells it from every other."""

    label: str
    identity: str
    source: Source
    content: bytes | None = None
    """That of the file `source`, compressed."""

    def read(self) -> Source:
        """What `solve` takes."""
        with self._unpacked() as source:
            return source if self.content is None else load(source)

    @contextmanager
    def _unpacked(self) -> Iterator[Source]:
        """A file is copied for the while. Errors name the user's file, and not the copy."""
        if self.content is None:
            yield self.source
            return
        with tempfile.TemporaryDirectory(prefix="cellsim-") as scratch:
            copy = Path(scratch, os.path.basename(str(self.source)))
            copy.write_bytes(zlib.decompress(self.content))
            try:
                yield copy
            except InputError as error:
                raise InputError(str(error).replace(str(copy), str(self.source))) from None


def payload_of(source: Any) -> Payload:
    """The payload of a file, an example, a generator or a `Problem`."""
    if isinstance(source, Problem):
        return Payload(source.name, f"{source.name} {source.sha256}", source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a problem is a file, a generator or a Problem, not {type(source).__name__}")
    if isinstance(source, str) and (generator := parse_generator(source)):
        return Payload(source.strip(), repr(generator), source)
    if source != "-" and not os.path.exists(source):  # An example, or else `load` says what is wrong.
        return Payload(os.fspath(source), payload_of(load(source)).identity, source)
    text = read_text(source)
    path = text.path
    content = text.content
    name = os.path.basename(path)
    label = re.sub(r"(\.(mps|lp|gz|bz2))+$", "", name, flags=re.IGNORECASE) or name
    return Payload(label, f"{name} {hashlib.sha256(content).hexdigest()}", path, zlib.compress(content, 1))
