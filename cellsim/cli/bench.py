"""`cellsim bench`: micro-benchmarks. Each imports the simulator itself, so that --help need not."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated

import typer

from cellsim.cli.options import JsonOption, MachineOption, SetOption, examples, machine_from
from cellsim.cli.output import print_json, working
from cellsim.errors import InputError
from cellsim.machine import Machine

_LATENCY = "{ns_one_way:.5g} ns one way, {ns_per_round_trip:.5g} ns a round trip"

app = typer.Typer(
    no_args_is_help=True,
    help="Measure DMA, mailboxes, signals and atomics on the simulated chip.",
    epilog=examples(
        "cellsim bench dma --op get --size 16384 --depth 8 --spes 6", "cellsim bench signal --pair 0:7"
    ),
)


@app.command()
def dma(
    op: Annotated[str, typer.Option(metavar="get|put", help="The direction.")],
    size: Annotated[int, typer.Option(metavar="BYTES", help="1, 2, 4, 8 or a multiple of 16, up to 16384.")],
    depth: Annotated[int, typer.Option(metavar="D", help="Commands kept in flight on each SPE.")],
    spes: Annotated[int | None, typer.Option(metavar="N", help="How many SPEs issue commands.")] = None,
    target: Annotated[
        str | None,
        typer.Option(
            metavar="memory|one-line|spe:K",
            help="Each its own MiB (the default), one address, or a local store.",
        ),
    ] = None,
    pairs: Annotated[
        str | None,
        typer.Option(metavar="A:B,C:D", help="Instead of --spes: physical SPE A accesses B's local store."),
    ] = None,
    machine: MachineOption = "cell",
    settings: SetOption = None,
    json: JsonOption = False,
) -> None:
    """Bandwidth and time of DMA commands."""
    from cellsim.experiments.dma import dma_rate, parse_pairs

    chosen = machine_from(machine, settings)
    with working():
        rate = dma_rate(chosen, op, size, depth, spes, target, None if pairs is None else parse_pairs(pairs))
    shares = ", ".join(f"{spe}: {share:.4g}" for spe, share in rate.gb_per_s_by_spe.items())
    _report(
        json,
        chosen,
        {
            "bench": "dma",
            "op": op,
            "size": size,
            "depth": depth,
            "spes": spes,
            "target": target,
            "pairs": pairs,
        },
        {"gb_per_s": rate.gb_per_s, "ns_per_dma": rate.ns_per_dma, "gb_per_s_by_spe": rate.gb_per_s_by_spe},
        f"{rate.gb_per_s:.4g} GB/s in all, {rate.ns_per_dma:.5g} ns a DMA on one SPE\nGB/s by SPE: {shares}",
    )


@app.command()
def mailbox(
    route: Annotated[
        str,
        typer.Option(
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

    chosen = machine_from(machine, settings)
    with working():
        times = asdict(mailbox_latency(chosen, route))
    _report(json, chosen, {"bench": "mailbox", "route": route}, times, _LATENCY.format(**times))


@app.command()
def signal(
    pair: Annotated[str, typer.Option(metavar="A:B", help="The two physical SPEs.")] = "0:1",
    machine: MachineOption = "cell",
    settings: SetOption = None,
    json: JsonOption = False,
) -> None:
    """Latency of a signal between two SPEs."""
    from cellsim.experiments.dma import parse_pairs
    from cellsim.experiments.messages import signal_latency

    chosen, pairs = machine_from(machine, settings), parse_pairs(pair, "--pair")
    if len(pairs) != 1:
        raise InputError(f"--pair takes one pair, not {pair!r}")
    with working():
        times = asdict(signal_latency(chosen, pairs[0]))
    _report(json, chosen, {"bench": "signal", "pair": pair}, times, _LATENCY.format(**times))


@app.command()
def atomic(
    spes: Annotated[
        int | None, typer.Option(metavar="N", help="How many SPEs take part; by default all.")
    ] = None,
    shared: Annotated[
        bool, typer.Option("--one-line/--own-lines", help="Whether they contend for one line.")
    ] = True,
    machine: MachineOption = "cell",
    settings: SetOption = None,
    json: JsonOption = False,
) -> None:
    """Rate of atomic updates by getllar and putllc."""
    from cellsim.experiments.messages import atomic_rate

    chosen = machine_from(machine, settings)
    spes = chosen.chip.spes if spes is None else spes
    with working():
        rate = atomic_rate(chosen, spes, shared)
    text = f"{rate.ns_per_success:.4g} ns a success over all SPEs, in {rate.attempts_per_success:.3g} tries"
    _report(json, chosen, {"bench": "atomic", "spes": spes, "one_line": shared}, asdict(rate), text)


def _report(
    json: bool, machine: Machine, options: Mapping[str, object], figures: Mapping[str, object], text: str
) -> None:
    if json:
        print_json({"schema": 1, **figures, "config": {**options, "machine": machine.settings()}})
    else:
        print(text)
