"""What programs on the chip share: buffered streams, collectives and messages."""

from cellsim.runtime.steps import read, transform, update, write
from cellsim.runtime.stream import Stream

__all__ = ["Stream", "read", "transform", "update", "write"]
