"""Fuzz the SPU's assembler and ELF loader with random changes to some files.

    python benchmarks/fuzz_spu.py [FILE.s | FILE.elf]... [--seconds 60] [--seed 0]

The shipped examples are always among the files. Each input must be refused in one line, or give a program
whose listing assembles to the same bytes. An input that does neither is left in the present folder.
"""

import argparse
import random
import re
import tempfile
import time
from pathlib import Path

from cellsim.errors import InputError
from cellsim.spu.assembler import assemble
from cellsim.spu.disassembler import disassemble
from cellsim.spu.elf import MAGIC
from cellsim.spu.loader import EXAMPLES, load

WORDS = (
    rb".macro .endm .rept .irp .irpc .endr .if .ifc .else .endif .exitm .set .org .align .balignl .fill "
    rb".comm .section .popsection .include .octa .float .ascii _start \@ \() \x 1b 1f . @h ( ) , ; : ' = "
    rb'" /* */ .space << - $ 0 -1 0x 1e999 99999999999999999999 1<<63 1<<17'
).split()


def mutated(data: bytes, chance: random.Random) -> bytes:
    """Some bytes of an ELF file changed, or some words of a few lines of text."""
    if data.startswith(MAGIC):
        pieces = [bytes([byte]) for byte in data]
    else:
        lines = data.splitlines(keepends=True)
        first = chance.randrange(len(lines))
        pieces = re.findall(rb"[\w.$]+|\W", b"".join(lines[first:][:8]) if chance.random() < 0.8 else data)
    for _ in range(chance.randint(1, 4)):
        position = chance.randrange(len(pieces))
        choices = [chance.randbytes(1), b"\xff", b"\0"]
        if not data.startswith(MAGIC):
            choices = [chance.randbytes(1), b"", chance.choice(pieces), *chance.sample(WORDS, 4)]
        pieces[position] = chance.choice(choices)
    return b"".join(pieces)


def is_accepted(path: Path) -> bool:
    """Whether a file loads. Any fault raises."""
    try:
        image = load(path, 0)
    except InputError as error:
        assert "\n" not in str(error), error
        return False
    if image.end < 4096:
        assert assemble(disassemble(image)).read(0, image.end) == image.read(0, image.end)
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--seconds", type=float, default=60, help="of processor time")
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    seeds = [path.read_bytes() for path in (*asked.files, *sorted(EXAMPLES.glob("*.s")))]
    chance = random.Random(asked.seed)
    outcomes = []
    end = time.process_time() + asked.seconds
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input"
        while time.process_time() < end:
            path.write_bytes(mutated(chance.choice(seeds), chance))
            try:
                outcomes.append(is_accepted(path))
            except BaseException:
                Path("failed-input").write_bytes(path.read_bytes())
                raise
    print(f"{len(outcomes):,} inputs in {asked.seconds:g} s, {sum(outcomes):,} accepted, and no fault")


if __name__ == "__main__":
    main()
