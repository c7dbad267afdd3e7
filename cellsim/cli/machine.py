"""`cellsim machine`: the parameters of a machine."""

from dataclasses import asdict

from cellsim.analysis.tables import format_table
from cellsim.cli.options import JsonOption, MachineOption, SetOption, settings_from
from cellsim.cli.output import print_json
from cellsim.machine.loader import describe
from cellsim.machine.parameter import Value


def machine(machine: MachineOption = "cell", settings: SetOption = None, json: JsonOption = False) -> None:
    """Print every parameter of a machine with its unit, meaning, provenance and plausible range."""
    parameters = describe(machine, settings_from(settings))
    if json:
        print_json({"schema": 1, "machine": machine, "parameters": list(map(asdict, parameters))})
        return
    rows = []
    for each in parameters:
        plausible = " to ".join(map(_as_text, each.plausible or ()))
        meaning = f"{each.meaning} [{each.source}]" if each.source else each.meaning
        rows.append([each.key, _as_text(each.value), each.unit, each.provenance, plausible, meaning])
    header = ["parameter", "value", "unit", "provenance", "plausible", "meaning [source]"]
    print(format_table(header, rows, left=(0, 2, 3, 4, 5)))


def _as_text(value: Value) -> str:
    """A value as `--set` takes it."""
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value).lower()


vars(machine)["examples"] = ["cellsim machine --machine qs22 --set memory.bandwidth=12.8"]
