"""Problems made from a short description, such as `dense:512x1024,seed=1` or `klee-minty:10`."""

from __future__ import annotations  # so that numpy.random is imported only when used

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cellsim.errors import InputError
from solvers.lp.formats.text import quoted
from solvers.lp.matrix import BLOCK_ENTRIES, Floats, SparseMatrix
from solvers.lp.problem import Problem

MAX_CELLS = 1 << 28
MAX_SIDE = 1 << 20
MAX_DIMENSION = 28  # 5 ** 29 would count as an infinite bound
GRID = 1024  # random numbers are multiples of 1 / GRID, so their products and sums are exact on every host


@dataclass(frozen=True)
class Dense:
    """The generator of random dense problems.

    Maximise c x with A x <= b and x >= 0, where A is uniform up to 50, as in Coutinho et al.

    b and c are built round a random x and random duals that are complementary, and so optimal. x = 0 is
    feasible. Half of the smaller dimension is in the optimal basis, and each such column costs a pivot.
    """

    shape: tuple[int, int]
    seed: int
    density: float

    @property
    def nonzeros(self) -> int:
        """The expected number."""
        return round(self.shape[0] * self.shape[1] * self.density)

    def build(self) -> Problem:
        """Draw the problem. Only the generator's raw bits are used: NumPy keeps those the same for ever."""
        height, width = self.shape
        if height * width > MAX_CELLS or max(self.shape) > MAX_SIDE:
            limits = f"{MAX_CELLS:,} entries and {MAX_SIDE:,} rows or columns"
            raise InputError(f"dense:{height}x{width} is too large: the limits are {limits}")
        bits = np.random.PCG64(self.seed)
        matrix = self._matrix(bits)
        basic = (min(self.shape) + 1) // 2
        room = 50 * math.isqrt(basic)  # grows as the spread of a row's sum does
        x, surplus = _complementary(bits, width, basic, 10, room)
        duals, slack = _complementary(bits, height, basic, 10, room)
        name = f"dense:{height}x{width},seed={self.seed},density={self.density}"
        return _packing(name, matrix, matrix.transposed_times(duals) - surplus, matrix.times(x) + slack)

    def _matrix(self, bits: np.random.PCG64) -> SparseMatrix:
        height, width = self.shape
        # Room for every cell: the pages that stay untouched take no memory.
        rows = np.empty(height * width, np.int32)
        values = np.empty(height * width)
        starts = np.zeros(width + 1, np.int64)
        step = max(1, BLOCK_ENTRIES // height)
        for start in range(0, width, step):
            stop = min(start + step, width)
            draws = bits.random_raw((stop - start, height))
            present = (draws & np.uint64(0xFFFFFFFF)) < np.uint64(math.ceil(self.density * 2**32))
            starts[start + 1 : stop + 1] = starts[start] + np.cumsum(present.sum(axis=1))
            span = slice(starts[start], starts[stop])
            rows[span] = np.nonzero(present)[1]
            values[span] = _uniform(draws[present], 50)
        return SparseMatrix(self.shape, starts, rows[: starts[-1]], values[: starts[-1]])


@dataclass(frozen=True)
class KleeMinty:
    """The squashed cube on which Dantzig's rule, without scaling, visits all 2 ** N vertices."""

    shape: tuple[int, int]

    @property
    def nonzeros(self) -> int:
        return self.shape[0] * (self.shape[0] + 1) // 2

    def build(self) -> Problem:
        """Maximise the sum of 2^(N-j) x_j, with x_i + the sum over j < i of 2^(i-j+1) x_j at most 5^i."""
        size = self.shape[0]
        span = range(1, size + 1)
        matrix = SparseMatrix.from_dense(
            [[2 ** (i - j + 1) if j < i else i == j for j in span] for i in span]
        )
        cost = np.array([float(2 ** (size - j)) for j in span])
        sides = np.array([float(5**i) for i in span])
        return _packing(f"klee-minty:{size}", matrix, cost, sides)


def parse_generator(spec: str) -> Dense | KleeMinty | None:
    """The generator that `spec` describes, or None if it names none."""
    kind, colon, arguments = spec.strip().lower().partition(":")
    if not colon or kind not in ("dense", "klee-minty"):
        return None
    try:
        return _parse_dense(arguments) if kind == "dense" else _parse_klee_minty(arguments.strip())
    except InputError as error:
        raise InputError(f"{quoted(spec)}: {error}") from None


def _parse_dense(arguments: str) -> Dense:
    size, *settings = (part.strip() for part in arguments.split(","))
    sides = re.fullmatch(r"0*([1-9][0-9]{0,17}) *x *0*([1-9][0-9]{0,17})", size)
    if not sides:
        raise InputError("the size must be ROWSxCOLUMNS, each at least 1, as in dense:512x1024,seed=1")
    given: dict[str, str] = {}
    for setting in settings:
        key, _, value = (part.strip() for part in setting.partition("="))
        if key not in ("seed", "density"):
            raise InputError(f"unknown setting {quoted(setting)}: use seed=S or density=D, as in density=0.5")
        if key in given:
            raise InputError(f"{key} is given twice")
        given[key] = value
    seed = given.get("seed", "1")
    density = given.get("density", "0.9")
    if not re.fullmatch("[0-9]{1,20}", seed):
        raise InputError("seed must be a whole number of at most 20 digits, 0 or more")
    if not re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)(e-?[0-9]+)?", density) or not 0 < float(density) <= 1:
        raise InputError("density must be a number above 0 and at most 1")
    return Dense((int(sides[1]), int(sides[2])), int(seed), float(density))


def _parse_klee_minty(arguments: str) -> KleeMinty:
    if not re.fullmatch("[0-9]{1,9}", arguments) or not 1 <= int(arguments) <= MAX_DIMENSION:
        raise InputError(
            f"the dimension must be a whole number from 1 to {MAX_DIMENSION}, as in klee-minty:10"
        )
    return KleeMinty((int(arguments), int(arguments)))


def _uniform(draws: NDArray[np.uint64], largest: int) -> Floats:
    """Numbers above 0 and up to `largest`, from the top half of each draw."""
    steps = (draws >> np.uint64(32)) * np.uint64(largest * GRID) >> np.uint64(32)
    return (steps.astype(np.float64) + 1) / GRID


def _complementary(
    bits: np.random.PCG64, size: int, count: int, largest: int, largest_other: int
) -> tuple[Floats, Floats]:
    """Two vectors: one is positive in `count` random places, and the other in the remaining places."""
    chosen = np.zeros(size, bool)
    chosen[np.argsort(bits.random_raw(size), kind="stable")[:count]] = True
    draws = bits.random_raw(size)
    return np.where(chosen, _uniform(draws, largest), 0), np.where(chosen, 0, _uniform(draws, largest_other))


def _packing(name: str, matrix: SparseMatrix, cost: Floats, sides: Floats) -> Problem:
    height, width = matrix.shape
    return Problem(
        name=name,
        row_names=tuple(f"r{i + 1}" for i in range(height)),
        column_names=tuple(f"x{j + 1}" for j in range(width)),
        matrix=matrix,
        cost=cost,
        offset=0.0,
        maximise=True,
        row_lower=np.full(height, -np.inf),
        row_upper=sides,
        lower=np.zeros(width),
        upper=np.full(width, np.inf),
    )
