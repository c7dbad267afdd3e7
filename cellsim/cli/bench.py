"""`cellsim bench` and `cellsim validate`: the commands that run micro-benchmarks on the simulated chip."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option, Typer

from cellsim.cli.options import JsonOption, MachineOption, SetOption, examples, machine_from, settings_from
from cellsim.cli.output import print_json, working
from cellsim.errors import InputError
from cellsim.files import check_writable, replacing
from cellsim.machine import Machine

app = Typer(
    no_args_is_help=True,
    help="Measure DMA, mailboxes, signals and atomics on the simulated chip.",
    epilog=examples(
        "cellsim bench dma --op get --size 16384 --depth 8 --spes 6", "cellsim bench signal --pair 0:7"
    ),
)


@app.command()
@working()
def dma(
    op: Annotated[str, Option(metavar="get|put", help="The direction of the transfers.")],
    size: Annotated[int, Option(metavar="BYTES", help="1, 2, 4, 8 or a multiple of 16, up to 16384.")],
    depth: Annotated[int, Option(metavar="D", help="Commands kept in flight on each SPE.")],
    spes: Annotated[int | None, Option(metavar="N", help="How many SPEs issue commands.")] = None,
    target: Annotated[
        str | None,
        Option(
            metavar="memory|one-line|spe:K",
            help="A MiB of memory for each SPE (the default), one address for all, or a local store.",
        ),
    ] = None,
    pairs: Annotated[
        str | None,
        Option(metavar="A:B,C:D", help="Instead of --spes: physical SPE A accesses B's local store."),
    ] = None,
    machine: MachineOption = "cell",
    settings: SetOption = None,
    json: JsonOption = False,
) -> None:
    """Bandwidth and time of DMA commands."""
    from cellsim.experiments.dma import dma_rate

    hardware = machine_from(machine, settings)
    parsed = None if pairs is None else [_pair("--pairs", pair) for pair in pairs.split(",")]
    rate = dma_rate(hardware, op, size, depth, spes, target, parsed)
    _report(
        rate,
        json,
        hardware,
        bench="dma",
        op=op,
        size=size,
        depth=depth,
        spes=spes,
        target=target,
        pairs=pairs,
    )


@app.command()
@working()
def mailbox(
    route: Annotated[
        str,
        Option(
            metavar="mapped|system-call|interrupt|spe",
            help="From the PPE by mapped registers, system calls or with an interrupt back; or by DMA.",
        ),
    ] = "mapped",
    machine: MachineOption = "cell",
    settings: SetOption = None,
    json: JsonOption = False,
) -> None:
    """Latency of a word through a mailbox."""
    from cellsim.experiments.messages import mailbox_latency

    hardware = machine_from(machine, settings)
    _report(mailbox_latency(hardware, route), json, hardware, bench="mailbox", route=route)


@app.command()
@working()
def signal(
    pair: Annotated[str, Option(metavar="A:B", help="The two physical SPEs.")] = "0:1",
    machine: MachineOption = "cell",
    settings: SetOption = None,
    json: JsonOption = False,
) -> None:
    """Latency of a signal between two SPEs."""
    from cellsim.experiments.messages import signal_latency

    hardware = machine_from(machine, settings)
    _report(signal_latency(hardware, *_pair("--pair", pair)), json, hardware, bench="signal", pair=pair)


@app.command()
@working()
def atomic(
    spes: Annotated[int | None, Option(metavar="N", help="How many SPEs take part; by default all.")] = None,
    shared: Annotated[
        bool, Option("--one-line/--own-lines", help="Whether the SPEs contend for one line.")
    ] = True,
    machine: MachineOption = "cell",
    settings: SetOption = None,
    json: JsonOption = False,
) -> None:
    """Rate of atomic updates by getllar and putllc."""
    from cellsim.experiments.messages import atomic_rate

    hardware = machine_from(machine, settings)
    if spes is None:
        spes = hardware.chip.spes
    _report(atomic_rate(hardware, spes, shared), json, hardware, bench="atomic", spes=spes, one_line=shared)


def validate(
    settings: SetOption = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the model against the hardware, as PNG, SVG or PDF.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Rerun measurements of real Cells on the model, and print its errors. Exit 1 if they are too large."""
    from cellsim.experiments.validation import validate

    if plot:
        if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot {plot}: the name must end in .png, .svg or .pdf")
        check_writable(plot)
    with working():
        validation = validate(settings_from(settings))
    if json:
        print_json(validation.to_dict())
    else:
        print(validation)
    if plot:
        from cellsim.experiments.validation.figure import draw

        with replacing(plot) as file:
            draw(validation).savefig(file, format=plot.suffix[1:].lower())
    if not validation.passed:
        raise Exit(1)


vars(validate)["examples"] = ("cellsim validate --plot validation.png", "cellsim validate --set bus.rings=2")


def _pair(option: str, text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*:\s*([0-9]{1,9})\s*", text)
    if match is None:
        raise InputError(f"{option} takes two physical SPEs in the form A:B, not {text!r}")
    return int(match[1]), int(match[2])


def _report(result: Any, json: bool, machine: Machine, **options: object) -> None:
    if json:
        figures = {name: value for name, value in vars(result).items() if name != "run"}
        print_json({"schema": 1, **figures, "config": {**options, "machine": machine.settings()}})
    else:
        print(result)
