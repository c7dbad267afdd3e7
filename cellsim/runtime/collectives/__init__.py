"""Collective operations among SPEs that run the same program."""
