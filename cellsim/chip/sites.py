"""Finds the line of the user's program on whose behalf the chip is working."""

import os
import sys
from types import CodeType, FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_LIBRARY = tuple(os.path.join(_PACKAGE, folder, "") for folder in ("chip", "runtime"))
_OFFSET_BITS = 24


class Sites:
    """Program lines as small integers, cheap enough to note at every operation."""

    def __init__(self) -> None:
        self._codes: list[CodeType] = []
        self._numbers: dict[int, int] = {}
        """By the id of a code object, which is slow to hash: its place in `_codes`, or -1 in the library."""

    def here(self) -> int:
        """The innermost caller that is not part of the chip or of the runtime library."""
        frame: FrameType | None = sys._getframe(2)
        while frame is not None:
            code = frame.f_code
            number = self._numbers.get(id(code))
            if number is None:
                number = -1 if code.co_filename.startswith(_LIBRARY) else len(self._codes)
                self._numbers[id(code)] = number
                self._codes.append(code)
            if number >= 0:
                return number << _OFFSET_BITS | frame.f_lasti
            frame = frame.f_back
        raise AssertionError("something outside the library must have called it")

    def describe(self, site: int) -> str:
        """A site as `file:line`."""
        code, offset = self._codes[site >> _OFFSET_BITS], site & ((1 << _OFFSET_BITS) - 1)
        line = next(line for start, end, line in code.co_lines() if start <= offset < end)
        return f"{code.co_filename}:{line}"


def refusal(unit: str, problem: str) -> str:
    """The message for a rule that `unit` has just broken, with the line of its program."""
    sites = Sites()
    return f"{unit}: {problem} ({sites.describe(sites.here())})"
