"""A problem under construction, which a reader fills in."""

import math
from collections.abc import Collection, Container
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np

from solvers.lp.formats.decimals import INFINITE_BOUND, INFINITE_COEFFICIENT, LongDecimal, read_number
from solvers.lp.formats.text import check_limit, quoted
from solvers.lp.matrix import SparseMatrix
from solvers.lp.problem import Problem

RELAXED = "integer columns are treated as continuous, giving the LP relaxation"
UNUSED = "these columns are in no row and not in the objective"


class Builder:
    """The parts of a `Problem`. `rows` and `columns` map names to indices."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.maximise = False
        self.offset = 0.0
        self.rows: dict[str, int] = {}
        self.row_lower: list[float] = []
        self.row_upper: list[float] = []
        self.columns: dict[str, int] = {}
        self.cost: dict[int, float] = {}
        self.lower: dict[str, float] = {}  # only the bounds that the file gives, by the column's name
        self.upper: dict[str, float] = {}
        self.entry_rows: list[int] = []
        self.entry_columns: list[int] = []
        self.entry_values: list[float] = []
        self._warnings: dict[str, dict[str, None]] = {}

    def add_row(self, name: str, lower: float, upper: float) -> int:
        """Add an empty row and return its index."""
        index = self.rows[name] = len(self.rows)
        check_limit("rows", index + 1)
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return index

    def add_column(self, name: str) -> int:
        """Add an empty column and return its index."""
        index = self.columns[name] = len(self.columns)
        check_limit("columns", index + 1)
        return index

    def negative_columns(self) -> list[str]:
        """The columns with a negative upper bound and no lower bound, on which the formats disagree."""
        return [name for name, upper in self.upper.items() if upper < 0 and name not in self.lower]

    def read_bound(self, word: str) -> float:
        """The value of a decimal that may stand for infinity."""
        value = read_number(word)
        if INFINITE_BOUND < abs(value) < INFINITE_COEFFICIENT:  # the two limits are the usual spellings
            self.warn(f"bounds from {INFINITE_BOUND:g} up are taken as infinite", word)
        return value if abs(value) < INFINITE_BOUND else value * math.inf

    def warn(self, message: str, subject: str) -> None:
        """Note a choice made in reading. The subjects of one message are gathered into one warning."""
        self._warnings.setdefault(message, {})[subject] = None

    def to_problem(self) -> Problem:
        """The finished problem, without the entries that are zero."""
        values = np.array(self.entry_values, np.float64)
        columns = np.array(self.entry_columns, np.int64)
        order = np.argsort(columns, kind="stable")
        order = order[values[order] != 0]
        vectors = self._vectors()
        arrays: dict[str, Any] = {part: np.array(vector, np.float64) for part, vector in vectors.items()}
        vectors["offset"] = [self.offset]
        if LongDecimal in map(type, self.entry_values):
            vectors["matrix"] = np.array(self.entry_values, object)[order]
        return Problem(
            name=self.name,
            row_names=tuple(self.rows),
            column_names=tuple(self.columns),
            matrix=SparseMatrix(
                (len(self.rows), len(self.columns)),
                np.searchsorted(columns[order], np.arange(len(self.columns) + 1)),
                np.array(self.entry_rows, np.int32)[order],
                values[order],
            ),
            offset=float(self.offset),
            maximise=self.maximise,
            warnings=tuple(f"{message}: {first_few(names)}" for message, names in self._warnings.items()),
            decimals={
                (part, index): Fraction(value.digits)
                for part, vector in vectors.items()
                for index, value in enumerate(vector)
                if type(value) is LongDecimal
            },
            **arrays,
        )

    def _vectors(self) -> dict[str, Any]:
        return {
            "cost": [self.cost.get(index, 0) for index in self.columns.values()],
            "lower": [self.lower.get(name, 0) for name in self.columns],
            "upper": [self.upper.get(name, math.inf) for name in self.columns],
            "row_lower": self.row_lower,
            "row_upper": self.row_upper,
        }


def first_few(subjects: Collection[str]) -> str:
    """The first few subjects of a warning, and the count of the rest."""
    rest = f" and {len(subjects) - 3} more" if len(subjects) > 3 else ""
    return ", ".join(map(quoted, islice(subjects, 3))) + rest


def unused_name(name: str, taken: Container[str]) -> str:
    """The name, lengthened until nothing else has it."""
    while name in taken:
        name += "_"
    return name
