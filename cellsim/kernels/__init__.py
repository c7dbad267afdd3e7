"""Kernels: one Python function gives the numerics, the SPU and PPE timing, and the code size."""

from cellsim.kernels.arrays import IntMatrix, IntVector, Matrix, Matrix64, Vector, Vector64

__all__ = ["IntMatrix", "IntVector", "Matrix", "Matrix64", "Vector", "Vector64"]
