"""From the text of an instruction to its word."""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable

from cellsim.spu.assembler.expressions import UnknownValueError
from cellsim.spu.assembler.program import Program
from cellsim.spu.assembler.source import StatementError, quoted
from cellsim.spu.isa import REGISTERS, Opcode, sign_extended
from cellsim.spu.syntax import (
    IMMEDIATES,
    REGISTER_PREFIXES,
    SPELLINGS,
    Channel,
    Spelling,
    encode_operand,
    operand_kinds,
)

_NAMED = {
    "": {"lr": 0, "rp": 0, "sp": 1, "fp": 127},
    "ch": {channel.name.lower(): channel.value for channel in Channel},
    "sp": {},
}
"""The registers and channels that have names, by the prefix of their numbers."""
_NOUNS = {
    "": "a register such as $3",
    "ch": "a channel such as $ch21",
    "sp": "a special register such as $sp0",
}

_SPELLINGS: defaultdict[str, dict[int, Spelling]] = defaultdict(dict)
"""The spellings by name and number of operands."""
for _spelling in SPELLINGS:
    _SPELLINGS[_spelling.name][len(_spelling.operands)] = _spelling


def assemble_instruction(program: Program, name: str, operands: list[str]) -> None:
    """Add an instruction to a program."""
    spelling = _spelling_of(name, len(operands))
    opcode = spelling.opcode
    word = opcode.word | spelling.bits
    immediates = []
    for operand, text in zip(spelling.operands, operands, strict=True):
        kinds = operand_kinds(operand)
        for kind, part in zip(kinds, _displacement(text) if len(kinds) > 1 else [text], strict=True):
            if kind in REGISTER_PREFIXES:
                word |= encode_operand(opcode, kind, _register(program, REGISTER_PREFIXES[kind], part))
            else:
                immediates.append(_immediate(program, opcode, kind, part))
    if name == "nop":  # GNU's assembler drops the operand, which means nothing
        word = opcode.word
    program.emit_instruction(word, *immediates)


def _spelling_of(name: str, operands: int) -> Spelling:
    if name not in _SPELLINGS:
        similar = difflib.get_close_matches(name[:20], _SPELLINGS, 1, 0.75)
        advice = f"; did you mean {similar[0]}?" if similar else ""
        raise StatementError(f"unknown instruction {quoted(name)}{advice}")
    if operands not in _SPELLINGS[name]:
        forms = (f"`{name} {','.join(each.operands)}".strip() + "`" for each in _SPELLINGS[name].values())
        raise StatementError(f"wrong number of operands: write {' or '.join(forms)}")
    return _SPELLINGS[name][operands]


def _displacement(text: str) -> list[str]:
    """The offset and the register of an operand such as `16($sp)`."""
    depth = 0
    if text.endswith(")"):
        for position in reversed(range(len(text))):
            depth += (text[position] == ")") - (text[position] == "(")
            if not depth:
                return [text[:position].strip() or "0", text[position + 1 : -1].strip()]
    raise StatementError(f"expected an offset and a register, such as 16($3), not {quoted(text)}")


def _register(program: Program, prefix: str, text: str) -> int:
    bare = text.removeprefix("$")
    if bare.lower() in _NAMED[prefix]:
        return _NAMED[prefix][bare.lower()]
    if match := re.fullmatch(rf"(?:{prefix})?([0-9]{{1,9}})", bare, re.IGNORECASE):
        number = int(match[1])
    else:
        try:
            number = program.constant(text if program.symbols.is_defined(text) else bare)
        except UnknownValueError:
            raise StatementError(f"expected {_NOUNS[prefix]}, not {quoted(text)}") from None
    if not 0 <= number < REGISTERS:
        raise StatementError(f"{quoted(text)} is out of range: the numbers go from 0 to {REGISTERS - 1}")
    return number


def _immediate(program: Program, opcode: Opcode, kind: str, text: str) -> Callable[[], int]:
    """A function that gives the bits of a numeric operand, once its value is known."""
    if re.fullmatch(r"\$[0-9]+", text):
        raise StatementError(f"expected a number or a label, not the register {text}")
    expression = program.parse(text)
    immediate = IMMEDIATES[kind]
    here = program.here

    def bits() -> int:
        value = expression()
        # A number that is known as the instruction is read is a distance already. All else is an address.
        is_address = value.section or (here.section and here.section.address is not None)
        if not (immediate.relative and is_address):
            number = sign_extended(value.number, 32) if 0 <= value.number < 1 << 32 else value.number
        elif value.section is here.section:
            number = value.offset - here.offset
        else:
            number = value.number - here.number
        if not immediate.least <= number <= immediate.most:
            what = f"the distance to {quoted(text)}" if immediate.relative else quoted(text)
            raise StatementError(
                f"{what} is {number}, out of the range {immediate.least} to {immediate.most} "
                f"that {opcode.mnemonic} takes"
            )
        return encode_operand(opcode, kind, number)

    return bits
