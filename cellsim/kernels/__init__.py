"""Kernels: one Python function gives the results, the cycles on the SPU and the PPE, and the code size."""

from cellsim.kernels.arguments import IntMatrix, IntVector, Matrix, Matrix64, Vector, Vector64
from cellsim.kernels.definition import Kernel, kernel

__all__ = ["IntMatrix", "IntVector", "Kernel", "Matrix", "Matrix64", "Vector", "Vector64", "kernel"]
