"""The problem and a unit's state in main memory: written by the host before the run, and read after it."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from cellsim.chip import Buffer, Chip
from cellsim.errors import InputError
from cellsim.machine import Machine
from cellsim.runtime.workspace import padded
from solvers.lp import Answer, Scaled
from solvers.lp.basis import BASIC, Basis
from solvers.lp.matrix import Floats
from solvers.primal import field_indices as field
from solvers.sparse.matrix import MatrixImage, write_matrix

_FARTHEST_START = 1e6
"""A variable whose nearer bound is farther off than this starts at zero, where its value costs no digits."""
_LEAST_BYTES = 250, 120
"""The main memory that a row and a column take, even if the matrix is all but empty."""


@dataclass(frozen=True)
class Settings:
    """The options that all the primal methods have."""

    spes: int
    pricing: str
    storage: str
    mailboxes: str
    simd: bool

    @classmethod
    def of(cls, options: object) -> Settings:
        return cls(*(getattr(options, entry.name) for entry in fields(Settings)))


@dataclass(frozen=True)
class Image:
    """What all units share. A logical variable is minus its row's activity, so that [A | I] x = 0."""

    scaled: Scaled
    settings: Settings
    matrix: MatrixImage
    start: Basis | None
    """If there is none, the crash chooses the first basis."""


class State(NamedTuple):
    """The homes of one iterating unit's arrays. `solvers.primal.field_indices` describes the three matrices."""

    work: Buffer
    """The one vector that FTRAN and BTRAN work in."""
    prices: Buffer
    products: Buffer
    """The result of PRICE."""
    rows: Buffer
    variables: Buffer
    basic: Buffer
    """The list of basic variables, as it was last given to INVERT."""


class Verdict(NamedTuple):
    """A status of the result. For `unbounded`, the variable that nothing blocks, and which way it moves."""

    status: str
    variable: int = 0
    direction: float = 0.0


def refuse_if_too_large(shape: tuple[int, int], options: object, machine: Machine) -> None:
    """Raise an error, before any work is done, if main memory cannot hold even the vectors."""
    needed = sum(count * size for count, size in zip(shape, _LEAST_BYTES, strict=True))
    if needed > machine.memory.size:
        raise InputError(
            f"a problem of {shape[0]:,} x {shape[1]:,} needs more than {needed:,} bytes of main memory, "
            f"but the machine has {machine.memory.size:,} (memory.size)"
        )


def write_image(chip: Chip, scaled: Scaled, options: object, start: Basis | None) -> Image:
    settings = Settings.of(options)
    return Image(scaled, settings, write_matrix(chip, scaled, settings.storage), start)


def write_state(chip: Chip, image: Image) -> State:
    """A state with no basis seated. Padding is variables fixed at zero, and rows that never block."""
    (size, structurals), alloc = image.scaled.shape, chip.memory.alloc
    height, width = padded(size), padded(size + structurals)
    state = State(
        alloc("work vector", height),
        alloc("prices", (field.PRICE_FIELDS, width)),
        alloc("products", width),
        alloc("rows", (field.ROW_FIELDS, height)),
        alloc("variables", (field.VARIABLE_FIELDS, width)),
        alloc("basic variables", height, np.int32),
    )
    chip.write(state.variables, _first_variables(image.scaled, width, image.start))
    if image.start is not None:
        chip.write(state.basic[:size], np.flatnonzero(image.start.statuses == BASIC).astype(np.int32))
    chip.write(state.prices[field.WEIGHT], _first_weights(image, width))
    return state


def _first_variables(scaled: Scaled, width: int, start: Basis | None) -> Floats:
    variables, real = np.zeros((field.VARIABLE_FIELDS, width)), sum(scaled.shape)
    lower, upper = variables[field.LOWER], variables[field.UPPER]
    lower[:real] = np.maximum(np.concatenate([scaled.lower, -scaled.row_upper]), -field.INFINITY)
    upper[:real] = np.minimum(np.concatenate([scaled.upper, -scaled.row_lower]), field.INFINITY)
    variables[field.COST, : scaled.shape[1]] = scaled.cost
    variables[field.REFERENCE] = 1
    nearer = np.where(np.abs(lower) <= np.abs(upper), lower, upper)
    value = np.where(np.abs(nearer) <= _FARTHEST_START, nearer, np.clip(0, lower, upper))
    if start is not None:
        value[:real] = _signs(scaled) * start.resting_values(*scaled.bounds)
    variables[field.VALUE] = value
    variables[field.SIDE] = np.select(
        [lower == upper, value == lower, value == upper],
        [field.STUCK, field.RISES, field.FALLS],
        field.EITHER,
    )
    return variables


def _signs(scaled: Scaled) -> Floats:
    """What turns the variables into the columns and the rows' activities, and back."""
    return np.repeat([1.0, -1.0], scaled.shape[::-1])


def _first_weights(image: Image, width: int) -> Floats:
    weights, units = np.ones(width), image.scaled.units
    if image.settings.pricing == "bland":
        weights += np.arange(width)
    sizes = np.concatenate([units.columns, units.rows])
    if image.settings.pricing == "dantzig" and len(sizes):  # the rule is about the user's own coefficients
        weights[: len(sizes)] = np.clip(sizes / np.median(sizes), 1e-14, 1e14) ** 2
    return weights


def read_basis(chip: Chip, image: Image, state: State) -> Basis:
    """The basis of a published state."""
    scaled = image.scaled
    variables = chip.read(state.variables)[:, : sum(scaled.shape)]
    values, basic = _signs(scaled) * variables[field.VALUE], variables[field.IS_BASIC] != 0
    return Basis.at(values, basic, *scaled.bounds, scaled.shape[1])


def read_answer(chip: Chip, image: Image, state: State, verdict: Verdict) -> Answer | None:
    """The answer in a published state. Its work vector holds the duals, or the column of a ray."""
    if verdict.status not in ("optimal", "infeasible", "unbounded"):
        return None
    size, structurals = image.scaled.shape
    work, rows = chip.read(state.work)[:size], chip.read(state.rows)[:, :size]
    if verdict.status == "infeasible":
        return Answer("infeasible", farkas=work)
    basic, x = rows[field.NUMBER].astype(np.intp), chip.read(state.variables[field.VALUE])
    x[basic] = rows[field.VALUE]
    if verdict.status == "optimal":
        return Answer("optimal", x=x[:structurals], duals=work)
    ray = np.zeros(len(x))
    ray[basic], ray[verdict.variable] = -verdict.direction * work, verdict.direction
    return Answer("unbounded", x=x[:structurals], ray=ray[:structurals])
