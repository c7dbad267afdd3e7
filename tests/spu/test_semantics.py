"""Instructions that compute a register, against their formulas in the public table of instructions.

The formulas are Python expressions on unbounded integers. Those that round are left to `test_floats.py`.
"""

import csv
import math
import re
from random import Random

from cellsim.spu.isa import BY_MNEMONIC, decode, sign_extended
from tests.spu import exact_floats
from tests.spu.machine_code import DATA, processor_for, quadword, skip_without, words

CASES = 16
BYTES = (0, 0, 1, 0x7F, 0x80, 0xFF, 0xFF, 0x10, 0x20)
FUNCTIONS = {
    "sx": sign_extended,
    "mask": lambda condition: -bool(condition),
    "bitlength": int.bit_length,
    "popcount": int.bit_count,
    "trunc": math.trunc,
    "clamp": lambda value, low, high: min(max(value, low), high),
    "pow2": lambda power: exact_floats.TWO**power,
    "E": lambda bits: bits >> 23 & 255,
    "F": exact_floats.single_value,
    "toF": lambda value: exact_floats.to_single(value)[0],
}


def rows(name):
    with (DATA / name).open() as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


def lanes(value, width):
    return [value >> shift & (1 << width) - 1 for shift in range(128 - width, -1, -width)]


def expected(target, formula, registers, names):
    """The result of `tN = formula`, which holds for each lane of N bits, or of `T = formula`."""
    width = 32 if target == "T" else int(target[1:])
    names = names | {f"{name}{size}": lanes(registers[name], size) for name in "ab" for size in (8, 16, 32)}
    names |= {"A": names["a32"][0], "B": names["b32"][0], "rol": lambda x, n: x << n | x >> width - n}
    if target == "T":
        return eval(formula, names) << 96
    result = 0
    for lane in range(128 // width):
        names |= {name: lanes(value, width)[lane] for name, value in registers.items()}
        names |= {"i": lane, "sa": sign_extended(names["a"], width), "sb": sign_extended(names["b"], width)}
        result = result << width | eval(formula, names) % (1 << width)
    return result


def test_each_instruction_follows_its_formula():
    skip_without("isa.csv", "estimates.csv")
    tables = {}
    for row in rows("estimates.csv"):
        tables.setdefault(row["table"], []).append(int(row["value"], 16))
    random = Random(0)
    processor = processor_for("nop")
    checked = 0
    for row in rows("isa.csv"):
        assignment = re.fullmatch(r"(t\d+|T) = ([^;]*)", row["semantics"])
        if not assignment or row["class"] in ("FPD", "SPR", "FP6"):
            continue
        formula = compile(assignment[2], row["mnemonic"], "eval")
        opcode = BY_MNEMONIC[row["mnemonic"]]
        checked += 1
        for _ in range(CASES):
            word = opcode.word | random.getrandbits(32 - opcode.format.opcode_bits)
            if random.random() < 0.3:
                word = word & ~127 | word >> 7 & 127  # The target, or rc, is also ra.
            fields = decode(word)
            numbers = {"a": fields.ra, "b": fields.rb, "c": fields.rc, "t": fields.rt}
            for number in numbers.values():
                contents = bytes(random.choice([*BYTES, *random.randbytes(9)]) for _ in range(16))
                processor.registers[number] = words(int.from_bytes(contents))
            registers = {name: quadword(processor.registers[number]) for name, number in numbers.items()}
            processor.store[:4] = list(word.to_bytes(4))
            processor.pc = 0
            processor.step()
            names = FUNCTIONS | tables | {"I": fields.immediate}
            result = expected(assignment[1], formula, registers, names)
            assert quadword(processor.registers[fields.rt]) == result, (row["mnemonic"], hex(word), registers)
    assert checked > 125
