"""From a file of assembly or an ELF file to a program."""

import os
from pathlib import Path

from cellsim.errors import InputError
from cellsim.spu.assembler import assemble, source
from cellsim.spu.elf import MAGIC, read_elf
from cellsim.spu.image import Image

EXAMPLES = Path(__file__).with_name("examples")
LARGEST_FILE = 256 << 20


def load(path: str | os.PathLike[str], image: int | str | None = None) -> Image:
    """The SPU program in a file of assembly or an ELF file.

    If a PPE executable embeds several, `image` chooses one by its position or its name. The name of a shipped
    example, such as `saxpy.s`, stands for that example unless a file has the name.
    """
    file = program_file(path)
    data = source.read_bytes(file, LARGEST_FILE)
    if data.startswith(MAGIC[:1]):
        return _choose(read_elf(data, file.name), image, file.name)
    if b"\0" in data:
        raise InputError(f"{file.name} is neither an ELF file nor assembly text")
    program = assemble(source.decoded(data), file.name, folder=file.parent)
    if not program.segments:
        raise InputError(f"{file.name} holds no instructions")
    return _choose([program], image, file.name)


def program_file(path: str | os.PathLike[str]) -> Path:
    """The file that `load` reads for `path`."""
    file = Path(path)
    is_example = os.fspath(path) == file.name and os.path.isfile(EXAMPLES / file.name)
    return EXAMPLES / file.name if is_example and not os.path.exists(file) else file


def _choose(images: list[Image], wanted: int | str | None, file: str) -> Image:
    if wanted is None and len(images) == 1:
        return images[0]
    for position, image in enumerate(images):
        if str(wanted) in (str(position), image.name):
            return image
    choices = ", ".join(f"{position} ({image.name})" for position, image in enumerate(images))
    problem = "holds several SPU images" if wanted is None else f"has no SPU image {wanted!r}"
    raise InputError(f"{file} {problem}; choose as the image one of: {choices}")
