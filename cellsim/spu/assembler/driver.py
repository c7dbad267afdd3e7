"""The assembler's one pass over a program, after which it is linked."""

import re
from pathlib import Path

from cellsim.errors import InputError
from cellsim.spu.assembler.directives import apply_directive
from cellsim.spu.assembler.instructions import assemble_instruction
from cellsim.spu.assembler.macros import Expander
from cellsim.spu.assembler.program import Program
from cellsim.spu.assembler.source import (
    NAME,
    Place,
    StatementError,
    quoted,
    split_operands,
    split_statements,
)
from cellsim.spu.image import LOCAL_STORE, Image

_STATEMENT = re.compile(r"([A-Za-z_.][\w.]*)\s*(.*)", re.ASCII | re.DOTALL)
_ASSIGNMENT = re.compile(rf"({NAME})\s*==?(.*)", re.DOTALL)

_START_UP = """
        .section .text.start_up, "ax"
        .balign 16
_start: stqd    $sp, -32($sp)           # a frame in which main can save its return address
        ai      $sp, $sp, -32
        brsl    $lr, main
        andi    $3, $3, 0xff
        iohl    $3, 0x2000              # this word is `stop 0x2000 + status`
        stqr    $3, 1f
        sync
        .balign 16
1:      .space  16
"""
"""What the C library adds to a compiled program: it calls `main`, and exits with the result."""


def assemble(text: str, name: str = "<source>", origin: int = 0, folder: Path | None = None) -> Image:
    """The program that `text` holds, with its code from the address `origin`.

    Messages call it `name`, and `.include` looks in `folder`. It starts at `_start`, or else by a call of a
    global `main`, or else at its first instruction.
    """
    if not 0 <= origin < LOCAL_STORE:
        raise InputError(f"a program's origin must lie in the local store, and {origin:#x} does not")
    program = Program(name)
    target = _Assembler(program)
    Expander(target, folder or Path()).run(split_statements(text, name))
    last = program.place
    if "main" in program.exported and target.is_defined("main") and not target.is_defined("_start"):
        Expander(target, Path()).run(split_statements(_START_UP, "the start-up code"))
    program.place = last
    return program.link(origin)


class _Assembler:
    """Takes the statements that remain after expansion."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.constant = program.constant
        self.is_defined = program.symbols.is_defined

    def label(self, name: str) -> None:
        self._program.symbols.define_label(name, self._program.here)

    def statement(self, text: str, place: Place) -> None:
        program = self._program
        program.place = place
        if match := _ASSIGNMENT.fullmatch(text):
            apply_directive(program, ".set", [match[1], match[2]])
        elif match := _STATEMENT.fullmatch(text):
            handle = apply_directive if text.startswith(".") else assemble_instruction
            handle(program, match[1].lower(), split_operands(match[2]))
        else:
            advice = "; a comment begins with #" if text.startswith("//") else ""
            raise StatementError(
                f"expected an instruction, a directive or a label, not {quoted(text)}{advice}"
            )
