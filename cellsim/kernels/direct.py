"""Calls of a kernel from Python, on NumPy arrays and outside any chip."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cellsim.errors import ProgramError
from cellsim.kernels.arguments import Array
from cellsim.kernels.meter import Compiled


def call_on_arrays(compiled: Compiled, arguments: Sequence[Any]) -> Any:
    """Run a kernel's host code. An array with gaps between its elements is copied in and out.

    NumPy does not promise to align an array on a quadword, so every array and every row counts as aligned.
    """
    passed = list(arguments)
    copies = {}
    for position, array in enumerate(arguments):
        if not isinstance(array, np.ndarray) or not array.ndim:
            continue
        if position in compiled.writes and not array.flags.writeable:
            raise ProgramError(
                f"kernel {compiled.name} stores to argument {position + 1}, which is read-only"
            )
        if array.strides[-1] != array.itemsize or not array.flags.aligned:
            array = copies[position] = array.copy(order="C")
        passed[position] = Array(array.ctypes.data, np.dtype(array.dtype.str), array.shape, array.strides[0])
    meter = compiled.meter()
    meter.take_rows_as_aligned()
    result, _ = meter.call(passed)
    for position in copies.keys() & compiled.writes:
        arguments[position][...] = copies[position]
    return result
