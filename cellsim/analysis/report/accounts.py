"""The parts of a report that say where the cycles and the bytes went."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from cellsim.analysis.bottleneck import find_bottleneck
from cellsim.analysis.colours import CAUSE_COLOURS, FAMILY_COLOURS, STORE_COLOURS, cause_colour, phase_colours
from cellsim.analysis.report.markup import Content, Markup, bar, grid, legend, note, section, swatch, tag
from cellsim.analysis.tables import format_seconds, format_share
from cellsim.chip.causes import CAUSES
from cellsim.chip.results import Run, StoreContents
from cellsim.machine import Machine

_MOST_BESIDE_MEANINGS = 11
"""With more units, the stall table has no room for a column that explains the causes."""


def without_startup(cycles: Mapping[str, int]) -> dict[str, int]:
    """Starting SPEs can take far longer than a small run, and would leave every other share near zero."""
    return {key: count for key, count in cycles.items() if count and key != "startup"}


def bottleneck(run: Run, machine: Machine) -> Markup:
    """The sentence, and the three bounds beside the run."""
    found = find_bottleneck(run, machine)
    rows = (
        ("this run", found.cycles, cause_colour("startup")),
        ("arithmetic alone", found.bounds["arithmetic"], FAMILY_COLOURS["instructions"]),
        ("memory bandwidth alone", found.bounds["memory"], FAMILY_COLOURS["data waits"]),
        ("synchronisation alone", found.bounds["synchronisation"], FAMILY_COLOURS["synchronisation"]),
    )
    bars = (
        bar(label, [("", n, colour)], found.cycles, "cycles", f"{n:,} cycles, {_time(n, machine)}")
        for label, n, colour in rows
    )
    return section(
        "bottleneck",
        "Bottleneck",
        tag("p", found.sentence, class_="verdict"),
        tag("div", bars, class_="chart"),
        note("The time that each resource would need if all else were free. Start-up is left out."),
    )


def stalls(run: Run) -> Markup:
    """Each unit's cycles by cause, and by phase."""
    causes = {name: without_startup(unit.cycles) for name, unit in run.units.items()}
    phases = {name: without_startup(unit.phases) for name, unit in run.units.items()}
    named = phase_colours(phase for unit in phases.values() for phase in unit)
    return section(
        "stalls",
        "Where the cycles went",
        note("Per cent of each unit's cycles, without start-up. Point at a figure for the count."),
        _shares("cause", causes, CAUSE_COLOURS, CAUSES),
        tag("details", tag("summary", "By phase of the program"), _shares("phase", phases, named, {})),
    )


def _shares(
    kind: str, units: Mapping[str, Mapping[str, int]], colours: Mapping[str, str], meanings: Mapping[str, str]
) -> Content:
    keys = [key for key in colours if any(key in unit for unit in units.values())]
    explained = bool(meanings) and len(units) <= _MOST_BESIDE_MEANINGS
    bars = (
        bar(name, [(key, unit.get(key, 0), colours[key]) for key in keys], sum(unit.values()), "cycles")
        for name, unit in units.items()
    )

    def row(key: str) -> Iterator[Content]:
        yield tag("span", swatch(colours[key], key), title=meanings.get(key))
        for unit in units.values():
            count = unit.get(key, 0)
            yield tag("span", format_share(count, sum(unit.values())), title=f"{count:,} cycles")
        if explained:
            yield tag("span", meanings[key], class_="meaning")

    header = [kind, *units, *["meaning"] * explained]
    table = grid(header, [list(row(key)) for key in keys], range(1, len(units) + 1))
    return tag("div", bars, class_="chart"), table


def store_parts(contents: StoreContents) -> list[tuple[str, int, str]]:
    """The name, bytes and colour of each thing in a local store. Buffers take two shades in turn."""
    buffers = sorted(contents.buffers.items(), key=lambda buffer: -buffer[1])
    shades = STORE_COLOURS["buffers"], STORE_COLOURS["next buffer"]
    return [
        ("code", contents.program + sum(contents.code.values()), STORE_COLOURS["code"]),
        ("stack", contents.stack, STORE_COLOURS["stack"]),
        *((name, size, shades[number % 2]) for number, (name, size) in enumerate(buffers)),
    ]


def local_stores(run: Run, machine: Machine) -> Content:
    """What fills each local store. Nothing, if no SPE took part."""
    stores = {name: unit.local_store for name, unit in run.units.items() if unit.local_store}
    if not stores:
        return ""
    size = machine.spe.local_store
    bars = (
        bar(name, store_parts(held), size, "bytes", f"{held.used / 1024:,.1f} of {size / 1024:,g} KiB")
        for name, held in stores.items()
    )
    columns = [
        {("code", "between kernels"): held.program, ("stack", ""): held.stack}
        | {("buffer", name): n for name, n in held.buffers.items()}
        | {("kernel", name): n for name, n in held.code.items()}
        | {("free", ""): size - held.used}
        for held in stores.values()
    ]
    kinds = ("buffer", "kernel", "code", "stack", "free")
    keys = sorted({key for column in columns for key in column}, key=lambda k: (kinds.index(k[0]), k[1]))
    rows = [[*key, *(f"{column[key]:,}" if key in column else "-" for column in columns)] for key in keys]
    return section(
        "stores",
        "Local stores",
        note("What each held when it was fullest. Point at a part for its name and size."),
        tag("div", bars, class_="chart"),
        legend((kind, STORE_COLOURS[kind]) for kind in ("code", "stack", "buffers", "free")),
        tag(
            "details",
            tag("summary", "Every buffer and kernel, in bytes"),
            grid(["kind", "name", *stores], rows, range(2, len(stores) + 2)),
        ),
    )


def counters(run: Run, machine: Machine, cycles: int) -> Content:
    """Arithmetic and packets by unit, and the use of each ring, over a run of `cycles`."""
    traffic, clock, whole = run.traffic, machine.chip.clock, max(cycles, 1)
    units: list[Sequence[str]] = [
        [name, f"{unit.flops:,}", f"{unit.flops * clock / whole:.3f}", format_share(unit.flop_cycles, whole)]
        for name, unit in run.units.items()
    ]
    ports = [
        [port, f"{sent:,}", f"{traffic.packets_received[port]:,}"]
        for port, sent in sorted(traffic.packets_sent.items(), key=lambda port: (len(port[0]), port[0]))
        if sent or traffic.packets_received[port]
    ]
    rings = [
        [str(ring), "clockwise" if ring % 2 else "anticlockwise", format_share(busy, capacity)]
        for capacity in [whole * machine.bus.ring_transfers]
        for ring, busy in enumerate(traffic.ring_busy_cycles)
    ]
    tables = (
        grid(["unit", "flops", "GFLOP/s", "% of time in flops"], units, (1, 2, 3)),
        grid(["port", "packets sent", "received"], ports, (1, 2)),
        grid(["ring", "direction", "% of capacity"], rings, (2,)),
    )
    return tag("details", tag("summary", "Counters"), tag("div", tables, class_="columns"))


def _time(cycles: int, machine: Machine) -> str:
    return format_seconds(cycles / machine.chip.clock / 1e9).replace("us", "µs")
