"""Kernels: one Python function gives the numerics, the SPU and PPE timing, and the code size."""

from cellsim.kernels.arrays import IntMatrix, IntVector, Matrix, Matrix64, Vector, Vector64
from cellsim.kernels.definition import Kernel, kernel

__all__ = ["IntMatrix", "IntVector", "Kernel", "Matrix", "Matrix64", "Vector", "Vector64", "kernel"]
