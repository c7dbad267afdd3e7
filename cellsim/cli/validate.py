"""`cellsim validate`: the model beside measurements of real hardware."""

import typer

from cellsim.cli.options import JsonOption, SetOption, settings_from
from cellsim.cli.output import print_json, working


def validate(settings: SetOption = None, json: JsonOption = False) -> None:
    """Rerun measurements of real Cells on the model, and print its errors. Exit 1 if they are too large."""
    from cellsim.experiments.validation import Validation

    with working():
        validation = Validation(settings_from(settings))
    if json:
        print_json(validation.to_dict())
    else:
        print(validation)
    if not validation.passed:
        raise typer.Exit(1)


vars(validate)["examples"] = ("cellsim validate", "cellsim validate --set bus.rings=2")
