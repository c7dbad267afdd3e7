"""A sparse matrix, stored by columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.signedinteger[Any]]

BLOCK_ENTRIES = 1 << 16  # whole-matrix work goes block by block, so temporaries stay small and in cache


class Block(NamedTuple):
    """The entries of some adjacent columns, as parallel arrays."""

    rows: Integers
    columns: Integers
    values: Floats


@dataclass(frozen=True, eq=False)
class SparseMatrix:
    """A sparse matrix in compressed columns.

    Column j has the nonzeros `values[starts[j]:starts[j + 1]]`, in the distinct `rows` of that slice.
    """

    shape: tuple[int, int]
    starts: Integers
    rows: Integers
    values: Floats

    @staticmethod
    def from_dense(dense: ArrayLike) -> "SparseMatrix":
        """The nonzeros of a two-dimensional array."""
        array = np.asarray(dense, dtype=np.float64)
        height, width = array.shape
        columns, rows = np.nonzero(array.T)
        starts = np.searchsorted(columns, np.arange(width + 1))
        return SparseMatrix((height, width), starts, rows.astype(np.int32), array[rows, columns])

    @property
    def columns(self) -> Integers:
        """The column of each entry."""
        return np.repeat(np.arange(self.shape[1]), np.diff(self.starts))

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[Block]:
        """The entries of columns `start` to `stop`, in order, a bounded number at a time."""
        stop = self.shape[1] if stop is None else stop
        while start < stop:
            fitting = int(np.searchsorted(self.starts, self.starts[start] + BLOCK_ENTRIES, "right")) - 1
            end = min(stop, max(fitting, start + 1))
            span = slice(self.starts[start], self.starts[end])
            columns = np.repeat(np.arange(start, end), np.diff(self.starts[start : end + 1]))
            yield Block(self.rows[span].astype(np.intp), columns, self.values[span])
            start = end

    def dense_columns(self, start: int, stop: int) -> Floats:
        """Columns `start` to `stop` as a new array. Like a slice, it ends at the last column."""
        stop = min(stop, self.shape[1])
        dense = np.zeros((self.shape[0], max(stop - start, 0)))
        for rows, columns, values in self.blocks(start, stop):
            dense[rows, columns - start] = values
        return dense

    def times(self, x: Floats, absolute: bool = False) -> Floats:
        """A x, or |A| x, summed in a fixed order in double precision or that of `x` if it is wider."""
        product = np.zeros(self.shape[0], np.result_type(x, np.float64))
        for rows, columns, values in self.blocks():
            np.add.at(product, rows, (np.abs(values) if absolute else values) * x[columns])
        return product

    def transposed_times(self, y: Floats, absolute: bool = False) -> Floats:
        """A^T y, or |A|^T y, summed as in `times`."""
        product = np.zeros(self.shape[1], np.result_type(y, np.float64))
        for rows, columns, values in self.blocks():
            np.add.at(product, columns, (np.abs(values) if absolute else values) * y[rows])
        return product

    def transposed(self) -> "SparseMatrix":
        """A^T, by a counting sort of the entries."""
        height, width = self.shape
        starts = np.r_[0, np.bincount(self.rows, minlength=height).cumsum()]
        new_rows = np.empty_like(self.rows)
        new_values = np.empty_like(self.values)
        next_free = starts[:-1].copy()
        for rows, columns, values in self.blocks():
            order = np.argsort(rows, kind="stable")
            rows = rows[order]
            positions = next_free[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)
            new_rows[positions] = columns[order]
            new_values[positions] = values[order]
            np.add.at(next_free, rows, 1)
        return SparseMatrix((width, height), starts, new_rows, new_values)

    def take_columns(self, chosen: Integers) -> "SparseMatrix":
        """A copy with the columns `chosen`, in that order."""
        counts = np.diff(self.starts)[chosen]
        starts = np.r_[0, counts.cumsum()]
        positions = np.repeat(self.starts[chosen] - starts[:-1], counts) + np.arange(starts[-1])
        return SparseMatrix(
            (self.shape[0], len(chosen)), starts, self.rows[positions], self.values[positions]
        )

    def hstack(self, other: "SparseMatrix") -> "SparseMatrix":
        """These columns, then those of `other`."""
        if not other.shape[1]:
            return self
        return SparseMatrix(
            (self.shape[0], self.shape[1] + other.shape[1]),
            np.concatenate([self.starts, other.starts[1:] + self.starts[-1]]),
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.values, other.values]),
        )
