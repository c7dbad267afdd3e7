"""`cellsim validate`: the model beside measurements of real hardware."""

from __future__ import annotations

from dataclasses import asdict
from statistics import fmean
from typing import TYPE_CHECKING

import typer

from cellsim.cli.options import JsonOption, SetOption, settings_from
from cellsim.cli.output import print_json, print_table, working

if TYPE_CHECKING:
    from cellsim.experiments.validation import Row


def validate(settings: SetOption = None, json: JsonOption = False) -> None:
    """Rerun measurements of real Cells on the model, and print its errors. Exit 1 if they are too large."""
    from cellsim.experiments import validation  # Here, so that --help need not load the simulator.

    with working():
        result = validation.validate(settings_from(settings))
    errors, unfitted = result.errors(), result.errors(unfitted_only=True)
    if json:
        rows = [
            asdict(row)
            | {
                "fitted": bool(row.fitted),
                "fitted_parameters": row.fitted,
                "error": row.error,
                "holds": row.holds,
            }
            for row in result.rows
        ]
        summary = {
            "mean_error": fmean(errors),
            "worst_error": max(errors),
            "mean_error_unfitted": fmean(unfitted),
        }
        print_json({"schema": 1, "passed": result.passed, **summary, "rows": rows, "sources": result.sources})
    else:
        header = ["id", "measurement", "model", "hardware", "unit", "error", "source", "fitted"]
        print_table(header, [_cells(row) for row in result.rows], left=(0, 1, 4, 6, 7))
        print(
            f"\nMean absolute error {fmean(errors):.1%} over {len(errors)} values, worst {max(errors):.1%}; "
            f"{fmean(unfitted):.1%} over the {len(unfitted)} that were not fitted.\n"
        )
        for key, credit in result.sources.items():
            print(f"{key}: {credit}")
    if not result.passed:
        raise typer.Exit(1)


validate.examples = ("cellsim validate", "cellsim validate --set bus.rings=2")  # type: ignore[attr-defined]


def _cells(row: Row) -> list[str]:
    hardware = f"{row.hardware:.4g}" if row.kind == "value" else f"{row.kind} {row.hardware:.4g}"
    error = f"{row.error:+.1%}" if row.error is not None else "holds" if row.holds else "FAILS"
    return [
        row.id,
        row.what,
        f"{row.model:.4g}",
        hardware,
        row.unit,
        error,
        row.source,
        "yes" if row.fitted else "no",
    ]
