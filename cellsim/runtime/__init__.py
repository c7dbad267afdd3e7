"""What programs on the chip share: buffered streams, and collectives for a team of SPEs."""

from cellsim.runtime.stream import Stream, read, transform, update, write

__all__ = ["Stream", "read", "transform", "update", "write"]
