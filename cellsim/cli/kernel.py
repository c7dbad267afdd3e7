"""`cellsim kernel`: the schedule of a kernel."""

from dataclasses import asdict
from typing import Annotated, Literal

from typer import Argument, Option

from cellsim.analysis.tables import format_table
from cellsim.cli.options import JsonOption, MachineOption, SetOption, machine_from
from cellsim.cli.output import print_json
from cellsim.errors import InputError


def kernel(
    name: Annotated[
        str | None,
        Argument(help="A kernel's name, module:name or file.py:name. Without one, list the kernels."),
    ] = None,
    unit: Annotated[Literal["spu", "ppe"], Option(help="The processor that runs the kernel.")] = "spu",
    precision: Annotated[
        Literal["double", "single"], Option(help="The precision of its vectors and matrices.")
    ] = "double",
    simd: Annotated[bool | None, Option(help="Vectorise innermost loops.")] = None,
    unroll: Annotated[int | None, Option(metavar="N", help="Copies of an innermost loop's body.")] = None,
    hints: Annotated[bool | None, Option(help="Hint the SPU's loops and jumps.")] = None,
    select: Annotated[bool | None, Option(help="Turn short conditions into selects.")] = None,
    pipeline: Annotated[bool | None, Option(help="Overlap the passes of the SPU's innermost loops.")] = None,
    reorder: Annotated[bool | None, Option(help="Let float sums be reordered and vectorised.")] = None,
    asm: Annotated[bool, Option("--asm", help="Print the SPU's code as text for GNU's assembler.")] = False,
    machine: MachineOption = "cell",
    settings: SetOption = None,
    json: JsonOption = False,
) -> None:
    """Show a kernel's instructions cycle by cycle, its code size, and the bottleneck of each inner loop.

    The compiler's options are as the kernel declares them, unless they are given here.
    """
    from cellsim.analysis.schedule import format_schedule, schedule_of
    from cellsim.kernels.compiler.spu.text import AssemblyText
    from cellsim.kernels.registry import find_kernel

    hardware = machine_from(machine, settings)
    if asm and (name is None or unit != "spu"):
        raise InputError("--asm needs a kernel's name and --unit spu; the PPE's code is only timed")
    if name is None:
        _list_kernels(json)
        return
    found = find_kernel(name).with_options(
        simd=simd, unroll=unroll, hints=hints, select=select, pipeline=pipeline, reorder=reorder
    )
    if precision == "single" and not found.has_precision:
        raise InputError(f"{found.name} has no Vector or Matrix parameter, so it is always double")
    dtype = "float32" if precision == "single" else "float64"
    lowered = found.lower(hardware, "spu" if unit == "spu" else "ppu", dtype)
    if asm and not json:
        print(AssemblyText(lowered), end="")
        return
    schedule = schedule_of(lowered)
    options = asdict(found.options)
    if json:
        about = {"kernel": found.name, "unit": unit, "precision": precision, "options": options}
        text = {"asm": str(AssemblyText(lowered))} if asm else {}
        print_json({"schema": 1, **about, "machine": hardware.settings(), **asdict(schedule), **text})
        return
    choices = ", ".join(f"{option}={value}" for option, value in options.items())
    print(f"{found.name} on the {unit.upper()} of {machine}, {precision} precision; {choices}")
    print(format_schedule(schedule))


vars(kernel)["examples"] = (
    "cellsim kernel",
    "cellsim kernel apply_pivots --no-simd --unroll 2",
    "cellsim kernel apply_pivots --asm",
)


def _list_kernels(json: bool) -> None:
    from cellsim.kernels.registry import offered_kernels

    rows = [(name, (each.__doc__ or "").partition("\n")[0]) for name, each in offered_kernels().items()]
    if json:
        print_json({"schema": 1, "kernels": [{"name": name, "summary": text} for name, text in rows]})
    else:
        print(format_table(["kernel", "what it does"], rows, left=(0, 1)))
