"""The directives that define symbols, choose sections and lay out data."""

import re
import struct
from collections.abc import Callable
from functools import partial

from cellsim.spu.assembler.program import Program
from cellsim.spu.assembler.sections import Kind
from cellsim.spu.assembler.source import NAME, StatementError, decoded, quoted, string_value
from cellsim.spu.image import LOCAL_STORE

Directive = Callable[[Program, list[str]], None]

_INTEGER_SIZES = {
    1: ".byte .dc.b",
    2: ".short .half .hword .2byte .dc.w",
    4: ".word .int .long .4byte .dc.l",
    8: ".quad .8byte",
    16: ".octa",
}
_WITHOUT_EFFECT = (
    ".file .ident .size .type .local .hidden .internal .protected .extern .loc .func .endfunc .brinfo "
    ".stabs .stabn .stabd .list .nolist .title .sbttl .psize .eject .print .warning"
)
_LARGEST_NATURAL_ALIGNMENT = 16
_FILL_BYTES = 4
"""A `.fill` takes only so many bytes from its value."""


def _padded(operands: list[str], least: int, most: int) -> list[str]:
    """The operands, with an empty one for each that has been left out."""
    if not least <= len(operands) <= most:
        wanted = least if least == most else f"{least} to {most}"
        raise StatementError(f"this directive takes {wanted} operand(s), not {len(operands)}")
    return operands + [""] * (most - len(operands))


def _symbol_name(text: str) -> str:
    if not re.fullmatch(NAME, text):
        raise StatementError(f"expected the name of a symbol, not {quoted(text)}")
    return text


def _low_bytes(number: int, size: int) -> bytes:
    return (number % (1 << 8 * size)).to_bytes(size)


def _integers(size: int, program: Program, operands: list[str]) -> None:
    def bits(text: str) -> Callable[[], int]:
        expression = program.parse(text)

        def evaluate() -> int:
            number = expression().number
            if abs(number) >> 8 * size:
                raise StatementError(f"{quoted(text)} does not fit in {size} byte(s)")
            return number % (1 << 8 * size)

        return evaluate

    for operand in operands:
        program.emit_number(size, 0, bits(operand))


def _floats(code: str, program: Program, operands: list[str]) -> None:
    for operand in operands:
        try:
            data = struct.pack(code, float(re.sub(r"^0[fFdDrR]", "", operand)))
        except (ValueError, OverflowError):
            raise StatementError(f"{quoted(operand)} is not a number of this precision") from None
        program.emit(data)


def _strings(ending: bytes, program: Program, operands: list[str]) -> None:
    for operand in operands:
        program.emit(string_value(operand) + ending)


def _repeat(program: Program, count: int, pattern: bytes) -> None:
    program.check_room(count * len(pattern))
    if pattern:
        program.emit(pattern * count)


def _space(program: Program, operands: list[str]) -> None:
    size, fill = _padded(operands, 1, 2)
    _repeat(program, program.constant(size), _low_bytes(program.constant(fill or "0"), 1))


def _fill(program: Program, operands: list[str]) -> None:
    count, size_text, value = _padded(operands, 1, 3)
    size = program.constant(size_text or "1")
    if not 0 <= size <= 8:
        raise StatementError(f"an element of .fill has 0 to 8 bytes, not {size}")
    pattern = _low_bytes(program.constant(value or "0"), min(size, _FILL_BYTES))
    _repeat(program, program.constant(count), pattern.ljust(size, b"\0"))


def _org(program: Program, operands: list[str]) -> None:
    target, fill = _padded(operands, 1, 2)
    value = program.parse(target)()
    size = (value.offset if value.section is program.section else value.number) - program.here.offset
    if size < 0:
        raise StatementError("the address of the next byte cannot move backwards")
    _repeat(program, size, _low_bytes(program.constant(fill or "0"), 1))


def _pad_to(program: Program, alignment: int, pattern: bytes = b"", most: int = 0) -> None:
    if not 0 < alignment <= LOCAL_STORE or alignment & (alignment - 1):
        raise StatementError(f"an alignment must be a power of two, up to the limit of {LOCAL_STORE:,} bytes")
    section = program.section
    section.alignment = max(section.alignment, alignment)
    size = -len(section.data) % alignment
    if not most or size <= most:
        filling = (pattern * (size // len(pattern))).rjust(size, b"\0") if pattern else section.padding(size)
        program.emit(filling)


def _align(is_exponent: bool, width: int, program: Program, operands: list[str]) -> None:
    amount, fill, most = _padded(operands, 1, 3)
    alignment = program.constant(amount)
    if is_exponent:
        alignment = 1 << alignment if 0 <= alignment < 32 else -1
    pattern = _low_bytes(program.constant(fill), width) if fill else b""
    _pad_to(program, alignment or 1, pattern, program.constant(most or "0"))


def _common(subsection: int, program: Program, operands: list[str]) -> None:
    name, size, alignment = _padded(operands, 2, 3)
    natural = min(1 << (program.constant(size) >> 1).bit_length(), _LARGEST_NATURAL_ALIGNMENT)
    outer = program.section
    program.section = program.section_named(".bss", subsection=subsection)
    _pad_to(program, program.constant(alignment) if alignment else natural)
    program.symbols.define_label(_symbol_name(name), program.here)
    _space(program, [size])
    program.section = outer


def _standard_section(name: str, program: Program, operands: list[str]) -> None:
    (subsection,) = _padded(operands, 0, 1)
    program.switch_to(program.section_named(name, subsection=program.constant(subsection or "0")))


def _section(program: Program, operands: list[str]) -> None:
    name, flags, *_ = _padded(operands, 1, 6)
    program.switch_to(program.section_named(name.strip('"'), flags))


def _push_section(program: Program, operands: list[str]) -> None:
    program.pushed.append((program.section, program.previous))
    _section(program, operands)


def _pop_section(program: Program, operands: list[str]) -> None:
    if not program.pushed:
        raise StatementError("this .popsection has no .pushsection")
    program.section, program.previous = program.pushed.pop()


def _set(program: Program, operands: list[str]) -> None:
    name, value = _padded(operands, 2, 2)
    if name == ".":
        _org(program, [value])
    else:
        program.assign(_symbol_name(name), value)


def _set_once(program: Program, operands: list[str]) -> None:
    if operands and program.symbols.is_defined(operands[0]):
        raise StatementError(f"the symbol {quoted(operands[0])} is already defined")
    _set(program, operands)


def _export(program: Program, operands: list[str]) -> None:
    program.exported.update(map(_symbol_name, operands))


def _error(program: Program, operands: list[str]) -> None:
    message = decoded(string_value(operands[0])) if operands else ""
    raise StatementError(f"the program reports an error: {message!r}")


_SECTION_DIRECTIVES: dict[str, Directive] = {
    **{name: partial(_standard_section, name) for name in (".text", ".data", ".bss")},
    ".section": _section,
    ".pushsection": _push_section,
    ".popsection": _pop_section,
    ".previous": lambda program, _: program.switch_to(program.previous),
    ".lcomm": partial(_common, 1),
    ".comm": partial(_common, 2),
    **dict.fromkeys((".set", ".equ"), _set),
    **dict.fromkeys((".equiv", ".eqv"), _set_once),
}
"""The directives that have an effect even in a section that is not loaded."""

_DIRECTIVES: dict[str, Directive] = {
    **_SECTION_DIRECTIVES,
    **{name: partial(_integers, size) for size, names in _INTEGER_SIZES.items() for name in names.split()},
    **dict.fromkeys((".float", ".single"), partial(_floats, ">f")),
    ".double": partial(_floats, ">d"),
    ".ascii": partial(_strings, b""),
    **dict.fromkeys((".asciz", ".string"), partial(_strings, b"\0")),
    **dict.fromkeys((".space", ".skip", ".zero"), _space),
    ".fill": _fill,
    ".org": _org,
    **{
        name + suffix: partial(_align, name != ".balign", width)
        for name in (".align", ".p2align", ".balign")
        for suffix, width in (("", 1), ("w", 2), ("l", 4))
    },
    **dict.fromkeys((".global", ".globl", ".weak"), _export),
    **dict.fromkeys((".error", ".err", ".abort"), _error),
    **dict.fromkeys(_WITHOUT_EFFECT.split(), lambda program, operands: None),
}


def apply_directive(program: Program, name: str, operands: list[str]) -> None:
    """Carry out a directive."""
    if name.startswith(".cfi_") or (
        program.section.kind == Kind.UNLOADED and name not in _SECTION_DIRECTIVES
    ):
        return
    if name not in _DIRECTIVES:
        raise StatementError(f"unknown directive {quoted(name)}")
    _DIRECTIVES[name](program, operands)
