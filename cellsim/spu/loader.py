"""From a file of assembly or an ELF file to a program."""

import os
from pathlib import Path

from cellsim.errors import InputError
from cellsim.spu.assembler import assemble, source
from cellsim.spu.elf import MAGIC, read_elf
from cellsim.spu.image import Image

EXAMPLES = Path(__file__).with_name("examples")
_LARGEST_ELF = 256 << 20


def load(path: str | os.PathLike[str], image: int | str | None = None) -> Image:
    """The SPU program in a file of assembly or an ELF file.

    If a PPE executable embeds several, `image` chooses one by its position or its name. The name of a shipped
    example, such as `saxpy.s`, stands for that example unless a file has the name.
    """
    return choose(load_all(path), image, Path(path).name)


def load_all(path: str | os.PathLike[str]) -> list[Image]:
    """All the SPU programs in a file."""
    file = Path(path)
    if not os.path.exists(file):
        examples = sorted(example.name for example in EXAMPLES.glob("*.s"))
        if os.fspath(path) not in examples:
            raise InputError(f"{file}: no such file; the shipped examples are {', '.join(examples)}")
        file = EXAMPLES / file
    data = source.read_bytes(file, _LARGEST_ELF)
    if data.startswith(MAGIC[:1]):
        return read_elf(data, file.name)
    if file.suffix == ".elf":
        raise InputError(f"{file.name} is not an ELF file" + ("" if data else ": it is empty"))
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(0)) + 1
        raise InputError(f"{file.name}:{line}: a zero byte, so this is neither assembly text nor an ELF file")
    program = assemble(source.decoded(data), file.name, folder=file.parent)
    if not program.segments:
        raise InputError(f"{file.name} holds no instructions")
    return [program]


def choose(images: list[Image], wanted: int | str | None, file: str) -> Image:
    """The image of a file that has the position or the name `wanted`, or else its only one."""
    if wanted is None and len(images) == 1:
        return images[0]
    for position, image in enumerate(images):
        if str(wanted) in (str(position), image.name):
            return image
    choices = ", ".join(f"{position} ({image.name})" for position, image in enumerate(images))
    problem = "holds several SPU images" if wanted is None else f"has no SPU image {wanted!r}"
    raise InputError(f"{file} {problem}; choose with --image among {choices}")
