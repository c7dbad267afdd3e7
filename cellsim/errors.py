"""The two kinds of failure that a user is told about in a message, not a traceback."""

OUT_OF_MEMORY = "the host has too little memory for this run"


class InputError(ValueError):
    """A file, option or parameter that cannot be used. The command exits with status 2."""


class ProgramError(RuntimeError):
    """A simulated program broke a rule of the machine, or can never finish."""
