"""`cellsim kernel`: the schedule of a kernel."""

from dataclasses import asdict
from enum import StrEnum
from typing import Annotated

import typer

from cellsim.cli.options import JsonOption, MachineOption, SetOption, machine_from
from cellsim.cli.output import print_json, print_table
from cellsim.errors import InputError


class Unit(StrEnum):
    """Where a kernel can run."""

    SPU = "spu"
    PPE = "ppe"


class Precision(StrEnum):
    """What a `Vector` or a `Matrix` can hold."""

    DOUBLE = "double"
    SINGLE = "single"


def kernel(
    name: Annotated[
        str | None,
        typer.Argument(help="A kernel's name, module:name or file.py:name. Without one, list the kernels."),
    ] = None,
    unit: Annotated[Unit, typer.Option(help="The processor that runs it.")] = Unit.SPU,
    precision: Annotated[Precision, typer.Option(help="That of its float arrays.")] = Precision.DOUBLE,
    simd: Annotated[bool | None, typer.Option(help="Vectorise innermost loops.")] = None,
    unroll: Annotated[
        int | None, typer.Option(metavar="N", help="Copies of an innermost loop's body.")
    ] = None,
    hints: Annotated[bool | None, typer.Option(help="Hint the SPU's loops and jumps.")] = None,
    select: Annotated[bool | None, typer.Option(help="Turn short conditions into selects.")] = None,
    machine: MachineOption = "cell",
    settings: SetOption = None,
    json: JsonOption = False,
) -> None:
    """Show a kernel's instructions cycle by cycle, its code size, and the bottleneck of each inner loop.

    SIMD, unrolling, hints and select are as the kernel declares them, unless they are given here.
    """
    from cellsim.analysis.schedule import format_schedule, schedule_of
    from cellsim.kernels.registry import find_kernel

    hardware = machine_from(machine, settings)
    if name is None:
        _list_kernels(json)
        return
    found = find_kernel(name).with_options(simd=simd, unroll=unroll, hints=hints, select=select)
    if precision is Precision.SINGLE and not found.has_precision:
        raise InputError(f"{found.name} has no Vector or Matrix parameter, so it is always double")
    dtype = "float32" if precision is Precision.SINGLE else "float64"
    schedule = schedule_of(found.lower(hardware, "spu" if unit is Unit.SPU else "ppu", dtype))
    options = asdict(found.options)
    if json:
        about = {"kernel": found.name, "unit": unit, "precision": precision, "options": options}
        print_json({"schema": 1, **about, "machine": hardware.settings(), **asdict(schedule)})
        return
    choices = ", ".join(f"{option}={value}" for option, value in options.items())
    print(f"{found.name} on the {unit.upper()} of {machine}, {precision} precision; {choices}")
    print(format_schedule(schedule))


kernel.examples = ("cellsim kernel", "cellsim kernel apply_pivots --no-simd --unroll 2")  # type: ignore[attr-defined]


def _list_kernels(json: bool) -> None:
    from cellsim.kernels.registry import offered_kernels

    summaries = {name: (each.__doc__ or "").partition("\n")[0] for name, each in offered_kernels().items()}
    if json:
        print_json(
            {"schema": 1, "kernels": [{"name": name, "summary": text} for name, text in summaries.items()]}
        )
    else:
        print_table(["kernel", "what it does"], list(summaries.items()), left=(0, 1))
