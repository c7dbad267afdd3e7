"""The picture of a validation: the model against the hardware, and the errors of each group."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from cellsim.analysis.plots.style import GREY, Plot, new_figure, plain_numbers, series_style, styled
from cellsim.experiments.validation.comparison import ROLES, Row, Validation

_NOTES = (
    "Each point is one measurement, in its own unit. Bounds are left out.",
    "A fitted row was used to choose a parameter; a held-out row was set aside before that.",
)
_LANE = 0.24
"""The distance between the roles within a group's row, of which the height is 1."""


def draw(validation: Validation) -> Plot:
    """A figure of two panels."""
    rows = [row for row in validation.rows if row.error is not None]
    with styled():
        figure = new_figure("The model against real hardware", 4.6, _NOTES)
        values, errors = figure.subplots(1, 2)
        _draw_values(values, rows, validation)
        _draw_errors(errors, rows)
    return figure


def _draw_values(axes: Axes, rows: Sequence[Row], validation: Validation) -> None:
    ends = min(row.hardware for row in rows) / 2, max(row.hardware for row in rows) * 2
    axes.loglog(ends, ends, color=GREY, linewidth=0.7)
    for role, heading in ROLES.items():
        if chosen := [row for row in rows if row.role == role]:
            errors = validation.total.by_role[role]
            label = f"{heading}: {errors.count} rows, mean error {errors.mean:.1%}"
            axes.plot(
                [row.hardware for row in chosen], [row.model for row in chosen], label=label, **_style(role)
            )
    axes.set(xlabel="Hardware", ylabel="Model")
    plain_numbers(axes.xaxis)
    plain_numbers(axes.yaxis)
    axes.legend(loc="upper left")


def _draw_errors(axes: Axes, rows: Sequence[Row]) -> None:
    groups = list(dict.fromkeys(row.group for row in rows))
    axes.axvline(0, color=GREY, linewidth=0.7)
    for lane, role in enumerate(ROLES, -1):
        chosen = [row for row in rows if row.role == role]
        heights = [groups.index(row.group) + lane * _LANE for row in chosen]
        axes.plot(np.array([row.error for row in chosen]), heights, **_style(role))
    axes.set_yticks(range(len(groups)), groups)
    axes.set_yticks(np.arange(len(groups) - 1) + 0.5, minor=True)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(axis="y", which="minor")
    axes.set(xlabel="The model's error", ylim=(len(groups) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _style(role: str) -> dict[str, Any]:
    look = series_style(list(ROLES).index(role))
    return look | {
        "linestyle": "none",
        "markersize": 4,
        "markerfacecolor": "none" if role == "fitted" else None,
    }
