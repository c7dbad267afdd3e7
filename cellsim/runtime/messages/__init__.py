"""Asynchronous messages between programs that share nothing."""

from cellsim.runtime.messages.network import Network

__all__ = ["Network"]
