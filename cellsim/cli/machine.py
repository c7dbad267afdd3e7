"""`cellsim machine`: the parameters of a machine."""

from dataclasses import asdict

from cellsim.analysis.tables import format_table
from cellsim.cli.options import JsonOption, MachineOption, SetOption, settings_from
from cellsim.cli.output import print_json
from cellsim.machine.loader import describe


def machine(machine: MachineOption = "cell", settings: SetOption = None, json: JsonOption = False) -> None:
    """Print every parameter of a machine with its unit, meaning and provenance."""
    parameters = describe(machine, settings_from(settings))
    if json:
        print_json({"schema": 1, "machine": machine, "parameters": list(map(asdict, parameters))})
        return
    rows = []
    for each in parameters:
        value = ",".join(map(str, each.value)) if isinstance(each.value, tuple) else str(each.value).lower()
        meaning = f"{each.meaning} [{each.source}]" if each.source else each.meaning
        rows.append([each.key, value, each.unit, each.provenance, meaning])
    header = ["parameter", "value", "unit", "provenance", "meaning [source]"]
    print(format_table(header, rows, left=(0, 2, 3, 4)))


vars(machine)["examples"] = ["cellsim machine --machine qs22 --set memory.bandwidth=12.8"]
