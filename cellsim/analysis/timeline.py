"""What each unit did when, during an interval of a run. `cellsim.analysis.recorder` makes it."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, get_type_hints

from cellsim.errors import InputError
from cellsim.files import PathLike, write_text

SCHEMA = 1
_FORMAT = "cellsim timeline"


class Span(NamedTuple):
    """An interval of one unit's time. A unit's kernels and waits never overlap, and nor do its phases."""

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
    """The unit that issued it."""
    operation: str
    """As in `cellsim.chip.Dma`."""
    source: str
    target: str
    buffer: str
    tag: int | None
    """None for a word between the PPE and an SPE."""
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
    """The length of the whole run, on the same clock."""
    units: tuple[str, ...]
    spans: tuple[Span, ...]
    """The spans are in the order of their starts, as are the transfers."""
    transfers: tuple[Transfer, ...]
    dropped: int
    """The number of events outside the interval."""
    capped: bool
    """Whether the limit on events made the timeline end sooner than was asked."""

    @property
    def events(self) -> tuple[Span | Transfer, ...]:
        """The spans, and then the transfers."""
        return self.spans + self.transfers

    @property
    def note(self) -> str:
        """A sentence on what the timeline holds and what it leaves out."""
        kept = f"{len(self.events):,} events"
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
        """The timeline as JSON values. A span or a transfer is a list of its fields."""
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
            return Timeline(
                **{key: _typed(int, stored[key]) for key in ("start", "end", "cycles", "dropped")},
                units=tuple(_typed(str, unit) for unit in stored["units"]),
                spans=_typed_rows(Span, stored["spans"]),
                transfers=_typed_rows(Transfer, stored["transfers"]),
                capped=_typed(bool, stored["capped"]),
            )
        except (KeyError, TypeError):
            raise InputError("the timeline is damaged") from None

    def save(self, path: PathLike) -> None:
        """Store the timeline as JSON."""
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


def _typed_rows(event: type[Any], rows: Any) -> tuple[Any, ...]:
    kinds = get_type_hints(event).values()
    return tuple(event(*map(_typed, kinds, _typed(list, row))) for row in rows)


def _typed(kind: Any, value: object) -> Any:
    if not isinstance(value, kind):
        raise TypeError
    return value
