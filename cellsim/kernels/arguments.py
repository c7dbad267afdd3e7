"""What a kernel needs to know of an array argument."""

from typing import Any

import numpy as np


class Array:
    """A 1-D or 2-D array in host memory, which its owner keeps alive. The chip's buffers derive from it."""

    __slots__ = ("dtype", "pointer", "shape", "stride")

    def __init__(self, pointer: int, dtype: np.dtype[Any], shape: tuple[int, ...], stride: int) -> None:
        self.pointer = pointer
        """Host address of the first element."""
        self.dtype = dtype
        self.shape = shape
        self.stride = stride
        """Bytes from one row to the next; read only if there are two dimensions."""
