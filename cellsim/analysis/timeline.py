"""What each unit did when, during a stretch of a run. `cellsim.analysis.recorder` makes it."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from cellsim.errors import InputError
from cellsim.files import PathLike, write_text

SCHEMA = 1
_FORMAT = "cellsim timeline"


class Span(NamedTuple):
    """A stretch of one unit's time. Its kernels and waits never overlap, and nor do its phases."""

    unit: str
    kind: str
    """`kernel`, `wait` or `phase`."""
    name: str
    """The kernel, the cause of the wait, or the innermost phase."""
    start: int
    end: int


class Transfer(NamedTuple):
    """A DMA command from its issue to its end, or a word between the PPE and an SPE."""

    unit: str
    """Who issued it."""
    operation: str
    """As in `cellsim.chip.Dma`."""
    source: str
    target: str
    buffer: str
    tag: int | None
    """None for a word that is no DMA."""
    size: int
    start: int
    end: int


@dataclass(frozen=True)
class Timeline:
    """All that happened from cycle `start` to cycle `end`, on a clock that stands still during start-up.

    Spans are cut off at those two cycles. Transfers that reach beyond them keep their own times.
    """

    start: int
    end: int
    cycles: int
    """The whole run, on the same clock."""
    units: tuple[str, ...]
    spans: tuple[Span, ...]
    """In order of their starts, as are the transfers."""
    transfers: tuple[Transfer, ...]
    dropped: int
    """Events outside the stretch."""
    capped: bool
    """Whether the limit on events made it end sooner than was asked."""

    @property
    def note(self) -> str:
        """A sentence on what it holds and what it leaves out."""
        kept = f"{len(self.spans) + len(self.transfers):,} events"
        if self.start >= self.cycles > 0:
            return f"No events: the run ends {self.cycles:,} cycles after start-up, before the window begins."
        if (self.start, self.end) == (0, self.cycles):
            return f"All {self.cycles:,} cycles after start-up, in {kept}."
        why = "the limit on events" if self.capped else "the window"
        return (
            f"Cycles {self.start:,} to {self.end:,} of the {self.cycles:,} after start-up, in {kept}; "
            f"{why} left out {self.dropped:,} more."
        )

    def to_dict(self) -> dict[str, Any]:
        """For JSON. A span or a transfer is a list of its fields."""
        rows = {"spans": list(map(list, self.spans)), "transfers": list(map(list, self.transfers))}
        return {"format": _FORMAT, "schema": SCHEMA} | vars(self) | {"units": list(self.units)} | rows

    @staticmethod
    def from_dict(stored: object) -> Timeline:
        """The reverse of `to_dict`."""
        if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
            raise InputError("not a timeline of cellsim")
        try:
            if stored["schema"] > SCHEMA:
                raise InputError(f"a timeline of format {stored['schema']} needs a newer cellsim")
            units = tuple(_typed(str, unit) for unit in stored["units"])
            spans = tuple(Span(*map(_typed, _SPAN, _typed(list, row))) for row in stored["spans"])
            moves = tuple(Transfer(*map(_typed, _TRANSFER, _typed(list, row))) for row in stored["transfers"])
            start, end, cycles, dropped = (
                _typed(int, stored[key]) for key in ("start", "end", "cycles", "dropped")
            )
            return Timeline(start, end, cycles, units, spans, moves, dropped, _typed(bool, stored["capped"]))
        except (KeyError, TypeError):
            raise InputError("the timeline is damaged") from None

    def save(self, path: PathLike) -> None:
        """Store it as JSON."""
        write_text(path, json.dumps(self.to_dict(), separators=(",", ":")) + "\n")

    @staticmethod
    def load(path: PathLike) -> Timeline:
        """Read what `save` stored."""
        try:
            return Timeline.from_dict(json.loads(Path(path).read_bytes()))
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, RecursionError):
            raise InputError(f"{path}: not a timeline of cellsim") from None


_SPAN = (str, str, str, int, int)
_TRANSFER = (str, str, str, str, str, int | None, int, int, int)


def _typed(kind: Any, value: object) -> Any:
    if not isinstance(value, kind):
        raise TypeError
    return value
