"""What each instruction does, as an operation and a width, and the interpreter's decoding table.

Many instructions share an operation, because the interpreter gives every instruction three operands:

- `a` is the register ra, or zero if the instruction does not read it;
- `b` is the register rb, or else the immediate in every element, which may be zero;
- `c` is the register rc or rt, or zero if the instruction reads neither.

So `a`, `ai`, `il` and `addx` are all one addition, and every address is `a + b`.
"""

import functools
from enum import IntEnum, auto
from typing import Any

import numpy as np

from cellsim.machine.cores import SpuParameters
from cellsim.native.functions import layout
from cellsim.spu import pipeline
from cellsim.spu.isa import BY_TOP_BITS, INSTRUCTION_BYTES, Field, Opcode

QUADWORD_BYTES = 16


class Op(IntEnum):
    """An operation. Each group goes to one part of the interpreter, which tests for its last member."""

    # integer.py
    ADD = auto()
    CARRY = auto()
    SUBTRACT = auto()
    SUBTRACT_EXTENDED = auto()
    BORROW = auto()
    BORROW_EXTENDED = auto()
    AND = auto()
    AND_COMPLEMENT = auto()
    NAND = auto()
    OR = auto()
    OR_COMPLEMENT = auto()
    NOR = auto()
    XOR = auto()
    EQUIVALENT = auto()
    SELECT = auto()
    LOAD_UPPER = auto()
    OR_LOWER = auto()
    EQUAL = auto()
    GREATER = auto()
    LOGICALLY_GREATER = auto()
    ROTATE = auto()
    SHIFT_LEFT = auto()
    SHIFT_RIGHT = auto()
    SHIFT_RIGHT_ARITHMETIC = auto()
    MULTIPLY = auto()
    MULTIPLY_UNSIGNED = auto()
    MULTIPLY_AND_SHIFT = auto()
    MULTIPLY_HIGH = auto()
    MULTIPLY_HIGH_HIGH = auto()
    MULTIPLY_HIGH_HIGH_UNSIGNED = auto()
    LEADING_ZEROS = auto()
    COUNT_ONES = auto()
    AVERAGE = auto()
    ABSOLUTE_DIFFERENCE = auto()
    SUM_BYTES = auto()
    EXTEND_SIGN = auto()
    # quadword.py
    SHUFFLE = auto()
    INSERTION_CONTROL = auto()
    FORM_MASK = auto()
    GATHER_BITS = auto()
    OR_ACROSS = auto()
    EXTEND_WORD = auto()
    ROTATE_BITS = auto()
    ROTATE_BYTES = auto()
    ROTATE_BYTES_OF_BITS = auto()
    LEFT_BITS = auto()
    LEFT_BYTES = auto()
    LEFT_BYTES_OF_BITS = auto()
    RIGHT_BITS = auto()
    RIGHT_BYTES = auto()
    RIGHT_BYTES_OF_BITS = auto()
    # single.py
    SINGLE_ADD = auto()
    SINGLE_SUBTRACT = auto()
    SINGLE_MULTIPLY_ADD = auto()
    SINGLE_MULTIPLY_SUBTRACT = auto()
    SINGLE_NEGATIVE_MULTIPLY_SUBTRACT = auto()
    SINGLE_EQUAL = auto()
    SINGLE_GREATER = auto()
    SINGLE_MAGNITUDE_EQUAL = auto()
    SINGLE_MAGNITUDE_GREATER = auto()
    TO_SIGNED = auto()
    TO_UNSIGNED = auto()
    FROM_SIGNED = auto()
    FROM_UNSIGNED = auto()
    RECIPROCAL_ESTIMATE = auto()
    ROOT_ESTIMATE = auto()
    INTERPOLATE = auto()
    # double.py
    DOUBLE_ADD = auto()
    DOUBLE_SUBTRACT = auto()
    DOUBLE_MULTIPLY = auto()
    DOUBLE_MULTIPLY_ADD = auto()
    DOUBLE_MULTIPLY_SUBTRACT = auto()
    DOUBLE_NEGATIVE_MULTIPLY_ADD = auto()
    DOUBLE_NEGATIVE_MULTIPLY_SUBTRACT = auto()
    EXTEND_SINGLE = auto()
    ROUND_TO_SINGLE = auto()
    DOUBLE_EQUAL = auto()
    DOUBLE_GREATER = auto()
    DOUBLE_MAGNITUDE_EQUAL = auto()
    DOUBLE_MAGNITUDE_GREATER = auto()
    TEST_SPECIAL_VALUE = auto()
    # interpreter.py
    NOTHING = auto()
    LOAD = auto()
    STORE = auto()
    READ_STATUS = auto()
    WRITE_STATUS = auto()
    HINT = auto()
    BRANCH = auto()
    BRANCH_IF_ZERO = auto()
    BRANCH_IF_NOT_ZERO = auto()
    RETURN_FROM_INTERRUPT = auto()
    SYNCHRONISE = auto()
    HALT_IF_EQUAL = auto()
    HALT_IF_GREATER = auto()
    HALT_IF_LOGICALLY_GREATER = auto()
    STOP = auto()
    BREAKPOINT = auto()
    # These need an answer from outside the processor.
    READ_CHANNEL = auto()
    WRITE_CHANNEL = auto()
    COUNT_CHANNEL = auto()
    BRANCH_IF_EVENT = auto()
    ILLEGAL = auto()


# The instructions of each operation. Their elements are 32 bits wide, unless a width follows the name.
_INSTRUCTIONS = {
    Op.ADD: "a ai addx il ila ah:16 ahi:16 ilh:16 mfspr",  # The Cell's special registers all read as zero.
    Op.CARRY: "cg cgx",
    Op.SUBTRACT: "sf sfi sfh:16 sfhi:16",
    Op.SUBTRACT_EXTENDED: "sfx",
    Op.BORROW: "bg",
    Op.BORROW_EXTENDED: "bgx",
    Op.AND: "and andi andhi:16 andbi:8",
    Op.AND_COMPLEMENT: "andc",
    Op.NAND: "nand",
    Op.OR: "or ori orhi:16 orbi:8",
    Op.OR_COMPLEMENT: "orc",
    Op.NOR: "nor",
    Op.XOR: "xor xori xorhi:16 xorbi:8",
    Op.EQUIVALENT: "eqv",
    Op.SELECT: "selb",
    Op.LOAD_UPPER: "ilhu",
    Op.OR_LOWER: "iohl",
    Op.EQUAL: "ceq ceqi ceqh:16 ceqhi:16 ceqb:8 ceqbi:8",
    Op.GREATER: "cgt cgti cgth:16 cgthi:16 cgtb:8 cgtbi:8",
    Op.LOGICALLY_GREATER: "clgt clgti clgth:16 clgthi:16 clgtb:8 clgtbi:8",
    Op.ROTATE: "rot roti roth:16 rothi:16",
    Op.SHIFT_LEFT: "shl shli shlh:16 shlhi:16",
    Op.SHIFT_RIGHT: "rotm rotmi rothm:16 rothmi:16",
    Op.SHIFT_RIGHT_ARITHMETIC: "rotma rotmai rotmah:16 rotmahi:16",
    Op.MULTIPLY: "mpy mpyi mpya",
    Op.MULTIPLY_UNSIGNED: "mpyu mpyui",
    Op.MULTIPLY_AND_SHIFT: "mpys",
    Op.MULTIPLY_HIGH: "mpyh",
    Op.MULTIPLY_HIGH_HIGH: "mpyhh mpyhha",
    Op.MULTIPLY_HIGH_HIGH_UNSIGNED: "mpyhhu mpyhhau",
    Op.LEADING_ZEROS: "clz",
    Op.COUNT_ONES: "cntb:8",
    Op.AVERAGE: "avgb:8",
    Op.ABSOLUTE_DIFFERENCE: "absdb:8",
    Op.SUM_BYTES: "sumb",
    Op.EXTEND_SIGN: "xshw xsbh:16",
    Op.SHUFFLE: "shufb",
    Op.INSERTION_CONTROL: "cbd:8 cbx:8 chd:16 chx:16 cwd cwx cdd:64 cdx:64",
    Op.FORM_MASK: "fsm fsmh:16 fsmb:8 fsmbi:8",
    Op.GATHER_BITS: "gb gbh:16 gbb:8",
    Op.OR_ACROSS: "orx",
    Op.EXTEND_WORD: "xswd",
    Op.ROTATE_BITS: "rotqbi rotqbii",
    Op.ROTATE_BYTES: "rotqby rotqbyi",
    Op.ROTATE_BYTES_OF_BITS: "rotqbybi",
    Op.LEFT_BITS: "shlqbi shlqbii",
    Op.LEFT_BYTES: "shlqby shlqbyi",
    Op.LEFT_BYTES_OF_BITS: "shlqbybi",
    Op.RIGHT_BITS: "rotqmbi rotqmbii",
    Op.RIGHT_BYTES: "rotqmby rotqmbyi",
    Op.RIGHT_BYTES_OF_BITS: "rotqmbybi",
    Op.SINGLE_ADD: "fa",
    Op.SINGLE_SUBTRACT: "fs",
    Op.SINGLE_MULTIPLY_ADD: "fm fma",
    Op.SINGLE_MULTIPLY_SUBTRACT: "fms",
    Op.SINGLE_NEGATIVE_MULTIPLY_SUBTRACT: "fnms",
    Op.SINGLE_EQUAL: "fceq",
    Op.SINGLE_GREATER: "fcgt",
    Op.SINGLE_MAGNITUDE_EQUAL: "fcmeq",
    Op.SINGLE_MAGNITUDE_GREATER: "fcmgt",
    Op.TO_SIGNED: "cflts",
    Op.TO_UNSIGNED: "cfltu",
    Op.FROM_SIGNED: "csflt",
    Op.FROM_UNSIGNED: "cuflt",
    Op.RECIPROCAL_ESTIMATE: "frest",
    Op.ROOT_ESTIMATE: "frsqest",
    Op.INTERPOLATE: "fi",
    Op.DOUBLE_ADD: "dfa",
    Op.DOUBLE_SUBTRACT: "dfs",
    Op.DOUBLE_MULTIPLY: "dfm",
    Op.DOUBLE_MULTIPLY_ADD: "dfma",
    Op.DOUBLE_MULTIPLY_SUBTRACT: "dfms",
    Op.DOUBLE_NEGATIVE_MULTIPLY_ADD: "dfnma",
    Op.DOUBLE_NEGATIVE_MULTIPLY_SUBTRACT: "dfnms",
    Op.EXTEND_SINGLE: "fesd",
    Op.ROUND_TO_SINGLE: "frds",
    Op.DOUBLE_EQUAL: "dfceq",
    Op.DOUBLE_GREATER: "dfcgt",
    Op.DOUBLE_MAGNITUDE_EQUAL: "dfcmeq",
    Op.DOUBLE_MAGNITUDE_GREATER: "dfcmgt",
    Op.TEST_SPECIAL_VALUE: "dftsv",
    Op.NOTHING: "nop lnop dsync mtspr",
    Op.LOAD: "lqd lqx lqa lqr",
    Op.STORE: "stqd stqx stqa stqr",
    Op.READ_STATUS: "fscrrd",
    Op.WRITE_STATUS: "fscrwr",
    Op.HINT: "hbr hbra hbrr",
    Op.BRANCH: "br bra brsl brasl bi bisl",
    Op.BRANCH_IF_ZERO: "brz biz brhz:16 bihz:16",
    Op.BRANCH_IF_NOT_ZERO: "brnz binz brhnz:16 bihnz:16",
    Op.RETURN_FROM_INTERRUPT: "iret",
    Op.SYNCHRONISE: "sync",
    Op.HALT_IF_EQUAL: "heq heqi",
    Op.HALT_IF_GREATER: "hgt hgti",
    Op.HALT_IF_LOGICALLY_GREATER: "hlgt hlgti",
    Op.STOP: "stop",
    Op.BREAKPOINT: "stopd",
    Op.READ_CHANNEL: "rdch",
    Op.WRITE_CHANNEL: "wrch",
    Op.COUNT_CHANNEL: "rchcnt",
    Op.BRANCH_IF_EVENT: "bisled",
}


def _meanings() -> dict[str, tuple[Op, int]]:
    meanings = {}
    for operation, members in _INSTRUCTIONS.items():
        for member in members.split():
            mnemonic, _, width = member.partition(":")
            meanings[mnemonic] = (operation, int(width or 32))
    return meanings


MEANINGS = _meanings()
"""The operation of each instruction, and the width of its elements in bits."""

DECODING = layout(
    "operation width traits latency reads_a reads_b reads_c writes target_shift site_shift "
    "immediate_shift immediate_mask immediate_sign immediate_scale is_relative element_mask repeat"
)
"""A row of the decoding table. The immediate, cut to `element_mask` and times `repeat`, fills a word."""


@functools.lru_cache(maxsize=16)
def decoding_table(spu: SpuParameters) -> np.ndarray[Any, Any]:
    """A row for each value of an instruction's top 11 bits."""
    table = np.zeros(len(BY_TOP_BITS), DECODING)
    table["operation"] = Op.ILLEGAL
    for top_bits, opcode in enumerate(BY_TOP_BITS):
        if opcode and (spu.double_compare or not opcode.powerxcell):
            row = _row(opcode, spu)
            table[top_bits] = tuple(row[name] for name in DECODING.names or ())
    return table


def _row(opcode: Opcode, spu: SpuParameters) -> dict[str, int]:
    operation, width = MEANINGS[opcode.mnemonic]
    immediate = opcode.format.immediate or Field(0, 0)
    is_signed = opcode.format.signed and immediate.width > 0
    scales = {"off(ra)": QUADWORD_BYTES, "abs": INSTRUCTION_BYTES, "rel": INSTRUCTION_BYTES}
    element_mask = (1 << (width if operation <= Op.EXTEND_SIGN else 32)) - 1
    return {
        "operation": operation,
        "width": 32 if operation in (Op.AND, Op.OR, Op.XOR) else width,  # Whole words are faster.
        "traits": pipeline.traits(opcode, spu),
        "latency": pipeline.latency(opcode, spu),
        "reads_a": "ra" in opcode.reads,
        "reads_b": "rb" in opcode.reads,
        "reads_c": "rc" in opcode.reads or "rt" in opcode.reads,  # Both are then in the lowest bits.
        "writes": opcode.writes,
        "target_shift": opcode.format.rt.shift,
        "site_shift": opcode.format.site_high.shift if opcode.format.site_high else 0,
        "immediate_shift": immediate.shift,
        "immediate_mask": (1 << immediate.width) - 1,
        "immediate_sign": 1 << (immediate.width - 1) if is_signed else 0,
        "immediate_scale": scales.get(opcode.operands[-1], 1) if opcode.operands else 1,
        "is_relative": "rel" in opcode.operands,
        "element_mask": element_mask,
        "repeat": 0xFFFFFFFF // element_mask,
    }
