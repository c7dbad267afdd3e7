"""The kinds of failure that a user is told about in a message, not a traceback."""

OUT_OF_MEMORY = "the host has too little memory for this run"


class InputError(ValueError):
    """A file, option or parameter that cannot be used. The command exits with status 2."""


class ProgramError(RuntimeError):
    """A simulated program broke a rule of the machine, or can never finish."""


class CapacityError(InputError):
    """The machine's `parameter` is too small. The step that failed needs `size`, or more.

    The message names the size only if it `suffices`: if the step is the last to ask for such room.
    """

    def __init__(self, cause: str, parameter: str, size: int, suffices: bool = False) -> None:
        super().__init__(cause, parameter, size, suffices)
        self.cause = cause
        self.parameter = parameter
        self.size = size
        self.suffices = suffices

    def __str__(self) -> str:
        if self.suffices:
            return f"{self.cause}; this unit needs --set {self.parameter}={self.size} or more"
        return f"{self.cause}; raise {self.parameter}"
