"""The chip as SVG: its stops in two rows, as on the die, and between them the traffic of each direction."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from cellsim.analysis.colours import FAMILY_COLOURS, STORE_COLOURS, TRANSFER_COLOURS, by_family
from cellsim.analysis.report.accounts import counters, store_parts, without_startup
from cellsim.analysis.report.markup import Content, Markup, legend, note, section, tag
from cellsim.analysis.runs import cycles_after_startup, segment_packets
from cellsim.chip.bus.topology import ring_order
from cellsim.chip.results import Run
from cellsim.machine import Machine

_PITCH, _WIDTH, _HEIGHT, _BETWEEN = 186, 170, 124, 250
"""From one box to the next, the size of a box, and the room between the rows."""
_INSETS = (36, 72)
"""How far from the boxes each direction runs."""
_RING_COLOURS = ("#33495e", "#8aa1b5")
_THICKEST = 15
_MEMORY_COLOURS = {"read from memory": TRANSFER_COLOURS["get"], "written to it": TRANSFER_COLOURS["put"]}


def chip(run: Run, machine: Machine) -> Markup:
    """The drawing, its legend and the counters behind it."""
    order, cycles = ring_order(machine), cycles_after_startup(run)
    width, height = len(order) // 2 * _PITCH, 2 * _HEIGHT + _BETWEEN + 2
    boxes = (_stop(run, machine, order, stop) for stop in range(len(order)))
    traffic = run.traffic
    fullest = max(traffic.ring_busy_cycles) / (machine.bus.ring_transfers * max(cycles, 1))
    total = (
        f"{traffic.packets:,} packets, {traffic.bytes:,} bytes, "
        f"{traffic.bytes * machine.chip.clock / max(cycles, 1):.2f} GB/s; "
        f"the fullest ring is at {fullest:.0%} of its capacity"
    )
    picture = tag(
        "svg",
        boxes,
        _rings(order, segment_packets(run, machine)),
        tag("text", total, x=width / 2, y=height / 2 + 5, class_="middle total"),
        viewBox=f"-6 0 {width + 12} {height}",
        style=f"min-width:{0.6 * width:.0f}px",
        role="img",
        aria_label="The units of the chip round its rings",
    )
    return section(
        "chip",
        "The chip",
        note(
            "Each unit at its place on the bus. A line's width and its figure give the packets that cross "
            "that stretch, on all rings of its direction together. The busiest stretch is drawn widest."
        ),
        tag("div", picture, class_="scroll"),
        legend([*FAMILY_COLOURS.items(), *_MEMORY_COLOURS.items()]),
        counters(run, machine, cycles),
    )


def _place(stops: int, stop: int, inset: float) -> tuple[float, float]:
    """The point `inset` from the inner edge of a stop's box. The stops go anticlockwise from bottom left."""
    if stop < stops // 2:
        return (stop + 0.5) * _PITCH, 1 + _HEIGHT + _BETWEEN - inset
    return (stops - stop - 0.5) * _PITCH, 1 + _HEIGHT + inset


def _rings(order: Sequence[str], loads: Sequence[Sequence[float]]) -> Iterator[Markup]:
    stops, most = len(order), max(*loads[0], *loads[1], 1)
    for downward, (load, inset, colour) in enumerate(zip(loads, _INSETS, _RING_COLOURS, strict=True)):
        for stop, packets in enumerate(load):
            ends = [stop, (stop + 1) % stops][:: -1 if downward else 1]
            (x0, y0), (x1, y1) = (_place(stops, end, inset) for end in ends)
            thickness = 1.5 + (_THICKEST - 1.5) * packets / most
            if x0 == x1:  # round an end of the rows
                side, reach = (1 if stop < stops // 2 else -1), 116 - inset
                path = f"M{x0} {y0}A{reach} {abs(y1 - y0) / 2} 0 0 {downward} {x1} {y1}"
                x, y, angle = x0 + side * reach, (y0 + y1) / 2, 90 if y1 > y0 else -90
                label = (x - side * 34, y + 4) if downward else (x - side * 8, min(y0, y1) + 4)
            else:
                path, x, y, angle = f"M{x0} {y0}H{x1}", (x0 + x1) / 2, y0, 0 if x1 > x0 else 180
                label = x, y + 4 + (23 if (stop < stops // 2) != downward else -23)
            wing = 0.7 * thickness + 5
            head = f"M{wing:.1f} 0L{-wing:.1f} {wing:.1f}V{-wing:.1f}Z"
            yield tag(
                "g",
                tag("title", f"{order[ends[0]]} to {order[ends[1]]}: {packets:,.0f} packets"),
                tag("path", d=path, fill="none", stroke=colour, stroke_width=f"{thickness:.1f}"),
                tag("path", d=head, fill=colour, transform=f"translate({x} {y}) rotate({angle})"),
                tag("text", _short(packets), x=label[0], y=label[1], class_="middle small")
                if packets
                else "",
                class_="segment" if packets else "segment quiet",
            )


def _stop(run: Run, machine: Machine, order: Sequence[str], stop: int) -> Markup:
    name, stops = order[stop], len(order)
    (x, edge), (_, inner) = _place(stops, stop, 0), _place(stops, stop, _INSETS[-1])
    left, top = x - _WIDTH / 2, edge if stop < stops // 2 else edge - _HEIGHT
    gauges = list(_gauges(run, machine, name))
    title = {"unused": "no SPE", "io0": "I/O", "io1": "I/O"}.get(name, name)
    content: list[Content] = [tag("text", title, x=10, y=24, class_="name")]
    for row, (label, parts, whole) in enumerate(gauges):
        content += [tag("text", label, x=10, y=47 + 40 * row, class_="small"), _gauge(parts, whole, row)]
    if not gauges and name != "unused":
        why = "not modelled" if name.startswith("io") else "not used"
        content.append(tag("text", why, x=10, y=47, class_="small"))
    return tag(
        "g",
        tag("path", d=f"M{x} {edge}V{inner}", class_="port"),
        tag(
            "g",
            tag("rect", width=_WIDTH, height=_HEIGHT, rx=8, class_="box"),
            content,
            transform=f"translate({left} {top})",
        ),
        class_="stop" if gauges else "stop quiet",
        data_stop=name,
    )


Parts = Sequence[tuple[str, int, str]]


def _gauges(run: Run, machine: Machine, stop: str) -> Iterator[tuple[str, Parts, int]]:
    """The label, the parts and the whole of each bar in a stop's box."""
    if stop == "memory":
        traffic, cycles, colour = run.traffic, max(cycles_after_startup(run), 1), FAMILY_COLOURS["data waits"]
        busy, peak = min(traffic.memory_busy_cycles, cycles), machine.memory.bandwidth
        read, written = traffic.memory_bytes_read, traffic.memory_bytes_written
        parts = list(zip(_MEMORY_COLOURS, (read, written), _MEMORY_COLOURS.values(), strict=True))
        most = max(round(peak * cycles / machine.chip.clock), read + written, 1)
        yield f"busy {100 * busy / cycles:.0f}% of the time", [("busy", busy, colour)], cycles
        yield f"{(read + written) * machine.chip.clock / cycles:.1f} of {peak:g} GB/s", parts, most
    for name, unit in run.units.items():
        if stop not in (name, name[:3]):
            continue
        spent = by_family(without_startup(unit.cycles))
        whole = max(sum(spent.values()), 1)
        share = 100 * (spent["instructions"] + spent["pipeline stalls"]) / whole
        label = f"{name}: " * (stop == "ppe") + f"{share:.0f}% in kernels"
        yield label, [(family, n, FAMILY_COLOURS[family]) for family, n in spent.items()], whole
        if held := unit.local_store:
            size = machine.spe.local_store
            yield f"local store {100 * held.used / size:.0f}% full", store_parts(held), size


def _gauge(parts: Parts, whole: int, row: int) -> Iterator[Markup]:
    x, room, place = 10.0, _WIDTH - 20, {"y": 54 + 40 * row, "height": 16}
    yield tag("rect", x=x, width=room, fill=STORE_COLOURS["free"], **place)
    for name, amount, colour in parts:
        if amount:
            title, width = tag("title", f"{name}: {100 * amount / whole:.1f}%"), room * amount / whole
            yield tag("rect", title, x=f"{x:.2f}", width=f"{width:.2f}", fill=colour, **place)
            x += width


def _short(count: float) -> str:
    for suffix, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if count >= 0.9995 * size:
            return f"{count / size:.3g}{suffix}"
    return f"{count:.0f}"
