"""The geometry of the chip's diagram, which templates/diagram.html draws.

The stops of the ring are boxes in two rows, as on the die. They run anticlockwise from the bottom left.
Between the rows is a line for the traffic in each direction.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from cellsim.analysis.colours import FAMILY_COLOURS, TRANSFER_COLOURS, by_family
from cellsim.analysis.report.charts import Bar, Part, store_parts
from cellsim.analysis.runs import cycles_after_startup, kernel_cycles, segment_packets, without_startup
from cellsim.chip.bus.topology import ring_order
from cellsim.chip.results import Run
from cellsim.machine import Machine

_PITCH = 186
"""From one box to the next."""
_ROW_GAP = 250
_OUTER_INSET = 36
"""From the boxes to the anticlockwise line."""
_INNER_INSET = 72
"""From the boxes to the clockwise line."""
_BEND = 116
"""At an end of the rows, a line bends out by this much less its inset."""
_THINNEST = 1.5
_THICKEST = 15
_MEMORY_COLOURS = {"read from memory": TRANSFER_COLOURS["get"], "written to it": TRANSFER_COLOURS["put"]}


class Stop(NamedTuple):
    """A box on the ring."""

    name: str
    left: float
    top: float
    port: str
    """The SVG path from the box to the rings."""
    bars: list[Bar]


class Segment(NamedTuple):
    """The line from one stop to the next, in one direction."""

    source: str
    target: str
    packets: float
    colour: str
    thickness: float
    path: str
    arrow: tuple[float, float]
    angle: int
    label: str
    label_at: tuple[float, float]


class Diagram:
    """The stops and segments of one run."""

    box_width = 170
    box_height = 124
    height = 2 * box_height + _ROW_GAP + 2
    legend = FAMILY_COLOURS | _MEMORY_COLOURS

    def __init__(self, run: Run, machine: Machine) -> None:
        self._run = run
        self._machine = machine
        self._cycles = max(cycles_after_startup(run), 1)
        self._order = ring_order(machine)
        self.width = len(self._order) // 2 * _PITCH
        self.stops = [self._stop(stop) for stop in range(len(self._order))]
        up, down = segment_packets(run, machine)
        most = max(*up, *down, 1)
        self.segments = [
            self._segment(stop, clockwise, packets, most)
            for clockwise, counts in ((False, up), (True, down))
            for stop, packets in enumerate(counts)
        ]

    @property
    def caption(self) -> str:
        """The traffic of the whole bus."""
        traffic = self._run.traffic
        rate = traffic.bytes * self._machine.chip.clock / self._cycles
        fullest = max(traffic.ring_busy_cycles) / (self._machine.bus.ring_transfers * self._cycles)
        return (
            f"{traffic.packets:,} packets, {traffic.bytes:,} bytes, {rate:.2f} GB/s; "
            f"the fullest ring is at {fullest:.0%} of its capacity"
        )

    def _in_bottom_row(self, stop: int) -> bool:
        return stop < len(self._order) // 2

    def _position(self, stop: int, inset: float) -> tuple[float, float]:
        """The point that is `inset` from the middle of the inner edge of a stop's box."""
        if self._in_bottom_row(stop):
            return (stop + 0.5) * _PITCH, 1 + self.box_height + _ROW_GAP - inset
        return (len(self._order) - stop - 0.5) * _PITCH, 1 + self.box_height + inset

    def _segment(self, stop: int, clockwise: bool, packets: float, most: float) -> Segment:
        """The segment between `stop` and the next stop anticlockwise."""
        following = (stop + 1) % len(self._order)
        source, target = (following, stop) if clockwise else (stop, following)
        inset = _INNER_INSET if clockwise else _OUTER_INSET
        x0, y0 = self._position(source, inset)
        x1, y1 = self._position(target, inset)
        if x0 == x1:  # The segment bends round an end of the rows.
            outward = 1 if self._in_bottom_row(stop) else -1
            path = f"M{x0} {y0}A{_BEND - inset} {abs(y1 - y0) / 2} 0 0 {int(clockwise)} {x1} {y1}"
            x = x0 + outward * (_BEND - inset)
            y = (y0 + y1) / 2
            angle = 90 if y1 > y0 else -90
            label_at = (x - outward * 34, y + 4) if clockwise else (x - outward * 8, min(y0, y1) + 4)
        else:
            path = f"M{x0} {y0}H{x1}"
            x = (x0 + x1) / 2
            y = y0
            angle = 0 if x1 > x0 else 180
            label_at = x, y + (27 if self._in_bottom_row(stop) != clockwise else -19)
        return Segment(
            source=self._order[source],
            target=self._order[target],
            packets=packets,
            colour="#8aa1b5" if clockwise else "#33495e",
            thickness=_THINNEST + (_THICKEST - _THINNEST) * packets / most,
            path=path,
            arrow=(x, y),
            angle=angle,
            label=_abbreviate(packets),
            label_at=label_at,
        )

    def _stop(self, stop: int) -> Stop:
        name = self._order[stop]
        x, edge = self._position(stop, 0)
        _, inner_line = self._position(stop, _INNER_INSET)
        top = edge if self._in_bottom_row(stop) else edge - self.box_height
        bars = self._memory_bars() if name == "memory" else self._unit_bars(name)
        return Stop(name, x - self.box_width / 2, top, f"M{x} {edge}V{inner_line}", list(bars))

    def _memory_bars(self) -> Iterator[Bar]:
        traffic = self._run.traffic
        busy = Part("busy", min(traffic.memory_busy_cycles, self._cycles), FAMILY_COLOURS["data waits"])
        yield Bar(f"busy {busy.amount / self._cycles:.0%} of the time", [busy], self._cycles)

        moved = traffic.memory_bytes_read, traffic.memory_bytes_written
        nanoseconds = self._cycles / self._machine.chip.clock
        peak = self._machine.memory.bandwidth
        parts = list(map(Part, _MEMORY_COLOURS, moved, _MEMORY_COLOURS.values()))
        whole = max(round(peak * nanoseconds), sum(moved), 1)
        yield Bar(f"{sum(moved) / nanoseconds:.1f} of {peak:g} GB/s", parts, whole)

    def _unit_bars(self, stop: str) -> Iterator[Bar]:
        """The PPE's stop has a bar for each of its threads."""
        for name, unit in self._run.units.items():
            if stop not in (name, name[:3]):
                continue
            families = by_family(without_startup(unit.cycles))
            whole = max(sum(families.values()), 1)
            parts = [Part(family, cycles, FAMILY_COLOURS[family]) for family, cycles in families.items()]
            label = f"{kernel_cycles(unit) / whole:.0%} in kernels"
            yield Bar(f"{name}: {label}" if stop == "ppe" else label, parts, whole)
            if contents := unit.local_store:
                size = self._machine.spe.local_store
                yield Bar(f"local store {contents.used / size:.0%} full", store_parts(contents), size)


def _abbreviate(count: float) -> str:
    for suffix, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if count >= 0.9995 * size:
            return f"{count / size:.3g}{suffix}"
    return f"{count:.0f}"
