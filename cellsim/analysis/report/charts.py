"""The bar charts and tables of a report, which say where the cycles and the bytes went."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import NamedTuple

from cellsim.analysis.bottleneck import Bottleneck
from cellsim.analysis.colours import BUFFER_SHADES, CAUSE_COLOURS, STORE_COLOURS, cause_colour, phase_colours
from cellsim.analysis.runs import cycles_after_startup, without_startup
from cellsim.analysis.tables import Counts, Table, format_seconds, format_share, unit_table
from cellsim.chip.causes import CAUSES
from cellsim.chip.results import Run, StoreContents
from cellsim.machine import Machine

_MOST_UNITS_BESIDE_MEANINGS = 11
"""With more units, the stall table has no room for a column that explains the causes."""


class Part(NamedTuple):
    """A piece of a stacked bar."""

    name: str
    amount: int
    colour: str


class Bar(NamedTuple):
    """A stacked bar, which is full when its parts add up to `whole`."""

    label: str
    parts: Sequence[Part]
    whole: int
    caption: str = ""


class Breakdown(NamedTuple):
    """Each unit's cycles by cause or by phase. A unit's bar has a part for each row of the table."""

    bars: list[Bar]
    table: Table
    meanings: Mapping[str, str]


def bounds(bottleneck: Bottleneck, machine: Machine) -> list[Bar]:
    """A bar for the run, and one for each of its three bounds."""

    def bar(label: str, cycles: int, colour_of: str) -> Bar:
        time = format_seconds(cycles / machine.chip.clock / 1e9).replace("us", "\u00b5s")
        part = Part("", cycles, cause_colour(colour_of))
        return Bar(label, [part], bottleneck.cycles, f"{cycles:,} cycles, {time}")

    return [
        bar("this run", bottleneck.cycles, "startup"),
        bar("arithmetic alone", bottleneck.bounds["arithmetic"], "instructions"),
        bar("memory bandwidth alone", bottleneck.bounds["memory"], "data waits"),
        bar("synchronisation alone", bottleneck.bounds["synchronisation"], "synchronisation"),
    ]


def causes(run: Run) -> Breakdown:
    """The stall table."""
    counts = {name: without_startup(unit.cycles) for name, unit in run.units.items()}
    bars, table = _breakdown("cause", counts, CAUSE_COLOURS)
    if len(counts) <= _MOST_UNITS_BESIDE_MEANINGS:
        rows = [[*row, CAUSES[row[0]]] for row in table.cells()]
        table = Table("", [*table.header, "meaning"], rows, left=[0, len(table.header)])
    return Breakdown(bars, table, CAUSES)


def phases(run: Run) -> Breakdown:
    """The same by phase."""
    counts = {name: without_startup(unit.phases) for name, unit in run.units.items()}
    colours = phase_colours(phase for unit in counts.values() for phase in unit)
    return Breakdown(*_breakdown("phase", counts, colours), meanings={})


def _breakdown(title: str, counts: Counts, colours: Mapping[str, str]) -> tuple[list[Bar], Table]:
    table = unit_table(title, counts, colours, format_share)
    keys = [str(row[0]) for row in table.rows]
    bars = [
        Bar(name, [Part(key, unit.get(key, 0), colours[key]) for key in keys], sum(unit.values()))
        for name, unit in counts.items()
    ]
    return bars, table


def store_parts(contents: StoreContents) -> list[Part]:
    """The code, the stack and the buffers in a local store, the largest buffer first."""
    buffers = sorted(contents.buffers.items(), key=lambda buffer: -buffer[1])
    return [
        Part("code", contents.program + sum(contents.code.values()), STORE_COLOURS["code"]),
        Part("stack", contents.stack, STORE_COLOURS["stack"]),
        *(Part(name, size, shade) for (name, size), shade in zip(buffers, cycle(BUFFER_SHADES))),
    ]


def store_bars(run: Run, machine: Machine) -> list[Bar]:
    """A bar for each local store."""
    size = machine.spe.local_store
    return [
        Bar(name, store_parts(contents), size, f"{contents.used / 1024:,.1f} of {size / 1024:,g} KiB")
        for name, contents in _stores(run).items()
    ]


def store_table(run: Run, machine: Machine) -> Table:
    """The bytes of each thing in each local store."""
    stores = _stores(run)
    columns = [
        {("buffer", name): size for name, size in contents.buffers.items()}
        | {("kernel", name): size for name, size in contents.code.items()}
        | {
            ("code", "between kernels"): contents.program,
            ("stack", ""): contents.stack,
            ("free", ""): machine.spe.local_store - contents.used,
        }
        for contents in stores.values()
    ]
    kinds = ("buffer", "kernel", "code", "stack", "free")
    keys = sorted(set().union(*columns), key=lambda key: (kinds.index(key[0]), key[1]))
    rows = [[*key, *(column.get(key, "-") for column in columns)] for key in keys]
    return Table("", ["kind", "name", *stores], rows, left=[0, 1])


def _stores(run: Run) -> dict[str, StoreContents]:
    return {name: unit.local_store for name, unit in run.units.items() if unit.local_store}


def counters(run: Run, machine: Machine) -> list[Table]:
    """Tables of each unit's arithmetic, each port's packets and each ring's use."""
    traffic = run.traffic
    cycles = max(cycles_after_startup(run), 1)
    units = [
        [
            name,
            unit.flops,
            f"{unit.flops * machine.chip.clock / cycles:.3f}",
            format_share(unit.flop_cycles, cycles),
        ]
        for name, unit in run.units.items()
    ]
    ports = [
        [port, traffic.packets_sent[port], traffic.packets_received[port]]
        for port in sorted(traffic.packets_sent, key=lambda port: (len(port), port))
        if traffic.packets_sent[port] or traffic.packets_received[port]
    ]
    capacity = cycles * machine.bus.ring_transfers
    rings = [
        [ring, "clockwise" if ring % 2 else "anticlockwise", format_share(busy, capacity)]
        for ring, busy in enumerate(traffic.ring_busy_cycles)
    ]
    return [
        Table("", ["unit", "flops", "GFLOP/s", "% of time in flops"], units, left=[0]),
        Table("", ["port", "packets sent", "received"], ports, left=[0]),
        Table("", ["ring", "direction", "% of capacity"], rings, left=[0, 1]),
    ]
