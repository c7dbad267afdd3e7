"""Kernels: one Python function gives the results, the cycles on the SPU and the PPE, and the code size."""

from cellsim.kernels import simd
from cellsim.kernels.arguments import (
    Int8Matrix,
    Int8Vector,
    Int16Matrix,
    Int16Vector,
    IntMatrix,
    IntVector,
    Matrix,
    Matrix64,
    UInt8Matrix,
    UInt8Vector,
    UInt16Matrix,
    UInt16Vector,
    Vector,
    Vector64,
)
from cellsim.kernels.definition import Kernel, kernel

__all__ = [
    "Int8Matrix",
    "Int8Vector",
    "Int16Matrix",
    "Int16Vector",
    "IntMatrix",
    "IntVector",
    "Kernel",
    "Matrix",
    "Matrix64",
    "UInt8Matrix",
    "UInt8Vector",
    "UInt16Matrix",
    "UInt16Vector",
    "Vector",
    "Vector64",
    "kernel",
    "simd",
]
