"""Solves with a dense rational matrix, by iterative refinement with exact residuals.

The matrix is scaled to integers, and an inverse R of their doubles F is computed. If the norm of I - R F,
with every rounding error counted, is below 1/2, then the matrix is regular and the norm of its inverse is at
most twice that of R. An exact residual then bounds the error of any solution, however that was found.
Continued fractions recover the exact solution from one that is accurate enough.

A matrix that is too ill-conditioned for this is first multiplied by R exactly, as Rump proposed. Inaccurate
as R then is, the product is better conditioned by almost the precision of a double.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
from gmpy2 import lcm, mpq, mpz
from numpy.typing import NDArray

from cellsim.native.clock import host_clock
from solvers.lp.matrix import Floats, Integers
from solvers.lp.rational import Rational, SparseVector, to_double, to_doubles

BigIntegers = NDArray[Any]
"""An array of gmpy2's integers."""

FIRST_BITS = 256
"""The accuracy of a solution that need not be exact."""
_STEP_BITS = 52
_LARGEST_DEFECT = 1 / 16
_LARGEST_ORDER = 8192
_LEAST_DENSITY = 1 / 4
"""A sparser matrix is not preconditioned, since that would fill it in."""


class IllConditioned(ArithmeticError):
    """Doubles cannot show that the matrix is regular, or the matrix is too large to invert."""


class OutOfTime(Exception):
    """Long exact arithmetic has passed its deadline."""


def check_time(deadline: float) -> None:
    if host_clock() >= deadline:
        raise OutOfTime


class DenseSystem:
    """A square matrix, given by rows that each have an entry."""

    def __init__(self, rows: list[SparseVector], deadline: float) -> None:
        self._deadline = deadline
        order = len(rows)
        if order > _LARGEST_ORDER:
            raise IllConditioned
        self._rows = np.repeat(np.arange(order), [len(row) for row in rows])
        self._columns = np.array([column for row in rows for column in row])
        integer_rows, denominators = _over_common_denominators(rows)
        entries = np.concatenate(integer_rows)

        # Shift the rows and then the columns, until the largest entry of each has the same length.
        lengths = np.array([entry.bit_length() for entry in entries])
        self._length = int(lengths.max())
        row_shifts = self._length - _maxima(self._rows, lengths, order)
        column_shifts = self._length - _maxima(self._columns, lengths + row_shifts[self._rows], order)
        self._entries = entries << (row_shifts[self._rows] + column_shifts[self._columns]).astype(object)
        self._row_factors = _big(denominators) << row_shifts.astype(object)
        self._column_factors = _big([1] * order) << column_shifts.astype(object)

        doubles = np.zeros((order, order))
        doubles[self._rows, self._columns] = _scaled_doubles(self._entries, self._length)
        self._inverse, self._inverse_norm = _verified_inverse(doubles)

    def solve(
        self, right_side: list[Rational], transposed: bool, exact: bool
    ) -> tuple[list[Rational], Floats]:
        """A solution, and a bound on the error of each value. The bounds are zero if it is exact."""
        inner, outer = self._row_factors, self._column_factors
        if transposed:
            inner, outer = outer, inner
        scaled = [value * factor for value, factor in zip(right_side, inner, strict=True)]
        target, common = _over_common_denominator(scaled)
        bits = FIRST_BITS
        while True:
            numerators, denominator, error = self._approximate(target, transposed, bits)
            guess = _reconstruct(numerators, denominator * common, error / common) if error else None
            if guess and (self._times(guess[0], transposed) * common == target * guess[1]).all():
                numerators = guess[0] * common
                denominator = guess[1]
                error = mpq(0)
            if not (error and exact):
                values = [mpq(numerator, denominator * common) for numerator in numerators * outer]
                return values, np.array([to_double(error * factor / common) for factor in outer])
            check_time(self._deadline)
            bits *= 2

    def _approximate(
        self, target: BigIntegers, transposed: bool, bits: int
    ) -> tuple[BigIntegers, int, Rational]:
        """Numerators over one denominator, accurate to about so many bits, and a bound on their error."""
        inverse = self._inverse.T if transposed else self._inverse
        numerators = _big([0] * len(target))
        residual = target
        shift = 0
        for _ in range(bits):
            length = _longest(residual)
            found = _longest(numerators)
            if not length or (found and found - (length - self._length) > bits):
                break
            integers, exponent = _leading_bits(inverse @ _scaled_doubles(residual, length))
            exponent += length - self._length
            up, down = max(exponent, 0), max(-exponent, 0)
            numerators = (numerators << down) + (integers << up)
            residual = (residual << down) - (self._times(integers, transposed) << up)
            shift += down
        error = mpq(self._inverse_norm) * max(abs(residual)) / (mpz(1) << (self._length + shift))
        return numerators, mpz(1) << shift, error

    def _times(self, vector: BigIntegers, transposed: bool) -> BigIntegers:
        rows, columns = (self._columns, self._rows) if transposed else (self._rows, self._columns)
        product = _big([0] * len(vector))
        np.add.at(product, rows, self._entries * vector[columns])
        return product


class PreconditionedSystem:
    """A matrix A that is solved through the `DenseSystem` M A, where M is a rough inverse in integers."""

    def __init__(self, rows: list[SparseVector], deadline: float) -> None:
        order = len(rows)
        if order > _LARGEST_ORDER or sum(map(len, rows)) < _LEAST_DENSITY * order**2:
            raise IllConditioned
        integer_rows, denominators = _over_common_denominators(rows)
        lengths = np.array([_longest(entries) for entries in integer_rows])
        doubles = np.zeros((order, order))
        for i, row in enumerate(rows):
            doubles[i, list(row)] = _scaled_doubles(integer_rows[i], int(lengths[i]))
        inverse = np.array([_leading_bits(row)[0] for row in _inverse(doubles)])
        inverse <<= (lengths.max() - lengths).astype(object)

        product = np.zeros((order, order), object)
        for i, row in enumerate(rows):
            check_time(deadline)
            product[:, list(row)] += np.outer(inverse[:, i], integer_rows[i])
        self._multiplier = inverse * _big(denominators)
        self._product = DenseSystem([dict(enumerate(map(mpq, row))) for row in product], deadline)

    def solve(
        self, right_side: list[Rational], transposed: bool, exact: bool
    ) -> tuple[list[Rational], Floats]:
        """As `DenseSystem.solve`."""
        if not transposed:
            return self._product.solve(_rational_product(self._multiplier, right_side), transposed, exact)
        values, errors = self._product.solve(right_side, transposed, exact)
        if not np.isfinite(errors).all():
            return self.solve(right_side, transposed, exact=True)
        bounds = _rational_product(abs(self._multiplier.T), list(map(mpq, errors.tolist())))
        return _rational_product(self._multiplier.T, values), to_doubles(bounds)


def _over_common_denominators(rows: list[SparseVector]) -> tuple[list[BigIntegers], list[int]]:
    """The numerators of each row, and the denominator of each row."""
    pairs = [_over_common_denominator(list(row.values())) for row in rows]
    return [numerators for numerators, _ in pairs], [denominator for _, denominator in pairs]


def _over_common_denominator(numbers: list[Rational]) -> tuple[BigIntegers, int]:
    common = lcm(*{number.denominator for number in numbers})
    return _big([(number * common).numerator for number in numbers]), common


def _rational_product(matrix: BigIntegers, vector: list[Rational]) -> list[Rational]:
    numerators, common = _over_common_denominator(vector)
    return [mpq(numerator, common) for numerator in matrix @ numerators]


def _leading_bits(doubles: Floats) -> tuple[BigIntegers, int]:
    """Integers, and the power of two by which they must be multiplied to approximate the doubles."""
    exponent = math.frexp(np.abs(doubles).max())[1] - _STEP_BITS
    return _big(np.rint(np.ldexp(doubles, -exponent)).astype(np.int64).tolist()), exponent


def _inverse(matrix: Floats) -> Floats:
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        raise IllConditioned from None
    if not np.isfinite(inverse).all():
        raise IllConditioned
    return inverse


def _verified_inverse(matrix: Floats) -> tuple[Floats, float]:
    """An approximate inverse, and a bound on the largest row or column sum of the true one."""
    order = len(matrix)
    inverse = _inverse(matrix)
    with np.errstate(all="ignore"):
        # This covers the rounding of the matrix to doubles, and that of the product in any order of summing.
        rounding = (order + 4) * 2.0**-52 * (np.abs(inverse) @ np.abs(matrix).sum(axis=1))
        defect = np.abs(np.eye(order) - inverse @ matrix).sum(axis=1) + rounding
    if not defect.max() <= _LARGEST_DEFECT:
        raise IllConditioned
    return inverse, 2 * order * float(np.abs(inverse).sum(axis=1).max())


def _reconstruct(
    numerators: BigIntegers, denominator: int, error: Rational
) -> tuple[BigIntegers, int] | None:
    """The simplest fractions within `error` of these, over one denominator, if they are simple enough."""
    found = mpz(1)
    for numerator in numerators:
        value = mpq(numerator * found, denominator)
        tolerance = error * found
        if abs(value - round(value)) > tolerance:
            most = math.isqrt(int(1 / (4 * tolerance)))
            if not most:
                return None
            simple = Fraction(int(value.numerator), int(value.denominator)).limit_denominator(most)
            if abs(value - mpq(simple)) > tolerance:
                return None
            found *= simple.denominator
    return _big([round(mpq(each * found, denominator)) for each in numerators]), found


def _big(integers: list[int]) -> BigIntegers:
    return np.array([mpz(integer) for integer in integers], object)


def _longest(integers: BigIntegers) -> int:
    return int(max(integer.bit_length() for integer in integers))


def _scaled_doubles(integers: BigIntegers, length: int) -> Floats:
    """The integers over 2 ** length."""
    scale = 1 << length
    return np.array([int(integer) / scale for integer in integers])


def _maxima(groups: Integers, values: Integers, count: int) -> Integers:
    maxima = np.zeros(count, np.int64)
    np.maximum.at(maxima, groups, values)
    return maxima
