"""From instruction words to text in GNU's syntax, which assembles to the same words again."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

from cellsim.spu import isa
from cellsim.spu.image import Image, Segment
from cellsim.spu.isa import INSTRUCTION_BYTES
from cellsim.spu.syntax import (
    IMMEDIATES,
    REGISTER_PREFIXES,
    SPELLINGS,
    Channel,
    Spelling,
    decode_operand,
    encode_operand,
    operand_kinds,
)

_CHANNEL_NAMES = {channel.value: channel.name for channel in Channel}
_HEXADECIMAL = ("x16", "u18", "abs", "code")
_LABEL = re.compile(r"[A-Za-z_][\w.$]*", re.ASCII)
_BYTES_A_LINE = 16

_SPELLINGS: defaultdict[int, list[Spelling]] = defaultdict(list)
for _spelling in SPELLINGS:
    if not (_spelling.name == "nop" and _spelling.operands):  # the assembler drops that operand
        _SPELLINGS[_spelling.opcode.index].append(_spelling)


def instruction_text(word: int, address: int = 0, labels: Mapping[int, str] | None = None) -> str:
    """The instruction in `word`, which lies at `address`. It uses the names in `labels` for addresses.

    A word that no instruction assembles to becomes `.long`, with a comment that says how it executes.
    """
    decoded = isa.decode(word)
    if decoded is None:
        return f".long {word:#010x}"
    for spelling in _SPELLINGS[decoded.opcode.index]:
        kinds = [kind for operand in spelling.operands for kind in operand_kinds(operand)]
        values = {kind: decode_operand(decoded, kind, word) for kind in kinds}
        if _assembles_to(spelling, values) == word:
            return _text(spelling, values, address, labels or {})
    return f".long {word:#010x}  # {decoded.opcode.mnemonic}"


def _assembles_to(spelling: Spelling, values: Mapping[str, int]) -> int | None:
    word = spelling.opcode.word | spelling.bits
    for kind, value in values.items():
        if kind in IMMEDIATES and not IMMEDIATES[kind].least <= value <= IMMEDIATES[kind].most:
            return None
        word |= encode_operand(spelling.opcode, kind, value)
    return word


def _text(spelling: Spelling, values: Mapping[str, int], address: int, labels: Mapping[int, str]) -> str:
    def written(kind: str) -> str:
        value = values[kind]
        if kind == "ch" and value in _CHANNEL_NAMES:
            return f"${_CHANNEL_NAMES[value]}"
        if kind in REGISTER_PREFIXES:
            return f"${REGISTER_PREFIXES[kind]}{value}"
        if IMMEDIATES[kind].relative:
            return labels.get(address + value, f".{value:+d}")
        if kind == "abs" and value in labels:
            return labels[value]
        return hex(value) if kind in _HEXADECIMAL else str(value)

    operands = re.sub(r"\w+", lambda match: written(match[0]), ",".join(spelling.operands))
    return f"{spelling.name} {operands}".rstrip()


def disassemble(image: Image) -> str:
    """A listing of a whole program, with each instruction's address and word in a comment."""
    labels = {
        address: name for address, name in image.labels.items() if _LABEL.fullmatch(name) and name != "_start"
    }
    labels[image.entry] = "_start"
    placed = {address: name for address, name in labels.items() if _can_label(image, address)}
    lines = []
    for segment in sorted(image.segments):
        lines.append(f"        .org {segment.address:#x}")
        lines += _segment_lines(segment, placed)
    return "\n".join(lines) + "\n"


def _can_label(image: Image, address: int) -> bool:
    return any(segment.address <= address < segment.end for segment in image.segments)


def _segment_lines(segment: Segment, labels: Mapping[int, str]) -> Iterator[str]:
    starts = [address for address in sorted(labels) if segment.address < address < segment.end]
    for start, end in zip([segment.address, *starts], [*starts, segment.end], strict=True):
        if start in labels and start < end:
            yield f"{labels[start]}:"
        data = segment.data[start - segment.address : end - segment.address]
        offset = 0
        if segment.executable and start % INSTRUCTION_BYTES == 0:
            while offset + INSTRUCTION_BYTES <= len(data):
                word = int.from_bytes(data[offset : offset + INSTRUCTION_BYTES])
                text = instruction_text(word, start + offset, labels)
                yield f"        {text:<36} # {start + offset:05x}: {word:08x}"
                offset += INSTRUCTION_BYTES
        yield from _data_lines(data[offset:])


def _data_lines(data: bytes) -> Iterator[str]:
    filled = data.rstrip(b"\0")
    for start in range(0, len(filled), _BYTES_A_LINE):
        yield "        .byte " + ",".join(f"{byte:#04x}" for byte in filled[start : start + _BYTES_A_LINE])
    if len(filled) < len(data):
        yield f"        .zero {len(data) - len(filled)}"
