"""The `cellsim` command."""

from cellsim.cli.app import main

__all__ = ["main"]
