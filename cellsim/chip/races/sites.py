"""Finds the line of the user's program on whose behalf the chip is working."""

import os
import sys
from types import CodeType
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
_LIBRARY = tuple(os.path.join(_PACKAGE, folder, "") for folder in ("chip", "runtime"))
_OFFSET_BITS = 24


class Sites:
    """Program lines as small integers, cheap enough to note at every operation."""

    def __init__(self) -> None:
        self._codes: list[CodeType] = []
        self._bases: dict[int, int] = {}
        """By the id of a code object, which is slow to hash: its first site, or 0 if it is in the library."""

    def here(self, depth: int) -> int:
        """The innermost caller that is not part of the chip or of the runtime library, from `depth` up."""
        frame: Any = sys._getframe(depth)
        try:
            while not (base := self._bases[id(frame.f_code)]):
                frame = frame.f_back
        except KeyError:
            return self._meet(frame)
        site: int = base + frame.f_lasti
        return site

    def _meet(self, frame: Any) -> int:
        """Go on from a frame whose code has not been seen before."""
        while True:
            code = frame.f_code
            if id(code) not in self._bases:
                self._codes.append(code)
                self._bases[id(code)] = (
                    0 if code.co_filename.startswith(_LIBRARY) else len(self._codes) << _OFFSET_BITS
                )
            if base := self._bases[id(code)]:
                return int(base + frame.f_lasti)
            frame = frame.f_back

    def describe(self, site: int) -> str:
        """A site as `file:line`."""
        number, offset = divmod(site, 1 << _OFFSET_BITS)
        code = self._codes[number - 1]
        line = next(line for start, end, line in code.co_lines() if start <= offset < end)
        return f"{code.co_filename}:{line}"


def refusal(unit: str, problem: str) -> str:
    """The message for a rule that `unit` has just broken, with the line of its program."""
    sites = Sites()
    return f"{unit}: {problem} ({sites.describe(sites.here(2))})"
