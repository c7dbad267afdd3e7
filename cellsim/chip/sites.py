"""Call sites: the lines of the user's program on whose behalf the chip is working."""

import os
import sys
import traceback
from types import CodeType
from typing import Any

from cellsim.errors import ProgramError

_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_LIBRARY = tuple(os.path.join(_PACKAGE, folder, "") for folder in ("chip", "runtime"))
_OFFSET_BITS = 24


def in_library(code: CodeType) -> bool:
    """Whether code belongs to the chip or the runtime, and not to a program."""
    return code.co_filename.startswith(_LIBRARY)


class Sites:
    """Call sites as small integers, which are cheap enough to record at every operation."""

    def __init__(self) -> None:
        self._codes: list[CodeType] = []
        self._places: dict[str, int] = {}
        self._bases: dict[int, int] = {}
        """The first site of each code object, or 0 for library code. An id hashes faster than code does."""

    def here(self, depth: int) -> int:
        """The innermost caller outside the chip and the runtime. The search starts `depth` frames up."""
        frame: Any = sys._getframe(depth)
        try:
            while not (base := self._bases[id(frame.f_code)]):
                frame = frame.f_back
        except KeyError:
            code = frame.f_code
            self._codes.append(code)
            self._bases[id(code)] = 0 if in_library(code) else len(self._codes) << _OFFSET_BITS
            return self.here(depth + 1)
        site: int = base + frame.f_lasti
        return site

    def named(self, place: str) -> int:
        """The site of an instruction of machine code, which `place` describes."""
        return self._places.setdefault(place, len(self._places))

    def describe(self, site: int) -> str:
        """A site as `file:line`, or as it was named."""
        number, offset = divmod(site, 1 << _OFFSET_BITS)
        if not number:
            return list(self._places)[offset]
        code = self._codes[number - 1]
        line = next(line for start, end, line in code.co_lines() if start <= offset < end)
        return f"{code.co_filename}:{line}"


def last_line(raised: BaseException) -> str:
    """The innermost line of a program that an exception has passed through, as ` (file:line)`, if any."""
    lines = [
        f" ({frame.f_code.co_filename}:{line})"
        for frame, line in traceback.walk_tb(raised.__traceback__)
        if not in_library(frame.f_code)
    ]
    return lines[-1] if lines else ""


def program_error(unit: str, problem: str, kind: type[ProgramError] = ProgramError) -> ProgramError:
    """The error for a rule that `unit` has just broken. Its message names the line of the program."""
    sites = Sites()
    return kind(f"{unit}: {problem} ({sites.describe(sites.here(2))})")
