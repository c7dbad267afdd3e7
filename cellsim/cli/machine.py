"""`cellsim machine`: the parameters of a machine."""

from dataclasses import asdict

from cellsim.cli.options import JsonOption, MachineOption, SetOption, settings_from
from cellsim.cli.output import print_json, print_table
from cellsim.machine.loading import describe
from cellsim.machine.parameter import Value


def machine(machine: MachineOption = "cell", settings: SetOption = None, json: JsonOption = False) -> None:
    """Print every parameter of a machine with its unit, meaning and provenance."""
    rows = describe(machine, settings_from(settings))
    if json:
        print_json({"schema": 1, "machine": machine, "parameters": [asdict(row) for row in rows]})
        return
    print_table(
        ["parameter", "value", "unit", "provenance", "meaning [source]"],
        [
            [
                row.key,
                _text(row.value),
                row.unit,
                row.provenance,
                f"{row.meaning} [{row.source}]" if row.source else row.meaning,
            ]
            for row in rows
        ],
        left=(0, 2, 3, 4),
    )


machine.examples = ("cellsim machine --machine qs22 --set memory.bandwidth=12.8",)  # type: ignore[attr-defined]


def _text(value: Value) -> str:
    """The value as `--set` takes it."""
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value).lower()
