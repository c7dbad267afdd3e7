"""What programs on the chip share: copies of any size, buffered streams, collectives and messages."""

from cellsim.runtime.group import Group
from cellsim.runtime.steps import read, transform, update, write
from cellsim.runtime.stream import Stream
from cellsim.runtime.transfers import get_block, put_block

__all__ = ["Group", "Stream", "get_block", "put_block", "read", "transform", "update", "write"]
