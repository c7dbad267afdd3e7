"""The values that a caller passes to a kernel's machine code."""

from cellsim.kernels.language.tree import FIELDS, ArrayParameter, Program, Variable

FLAGS = Variable("int", "flags")
"""The word that says which arrays are unaligned or overlap."""


def argument_variables(program: Program) -> list[Variable]:
    """The parameters in order, and then the flags.

    A vector is its address and its length. A matrix is its address, its rows, its columns, and its stride in
    bytes.
    """
    variables: list[Variable] = []
    for parameter in program.parameters.values():
        if isinstance(parameter, ArrayParameter):
            variables += map(parameter.field, FIELDS if parameter.dimensions == 2 else ("data", "columns"))
        else:
            variables.append(parameter)
    return [*variables, FLAGS]
