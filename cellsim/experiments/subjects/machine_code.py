"""A file of SPU assembly or an ELF file as a workload. The manual is docs/spu.md."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Self

from cellsim.errors import InputError
from cellsim.experiments.subjects.subject import Axis, Config
from cellsim.experiments.subjects.workload import CHIP_OPTIONS, Workload
from cellsim.options import Option, options_of

if TYPE_CHECKING:  # These import NumPy and the compiler, for which `--help` need not wait.
    from cellsim.chip import Chip, Run
    from cellsim.spu import Image

_SUFFIXES = (".s", ".S", ".elf")
_ELF_MAGIC = b"\x7fELF"
_LARGEST_SINGLE = 3.4028234e38
_LIBSPE = "id argp volatile:envp"
_BUFFER = re.compile(r"(volatile:)?[A-Za-z_]\w*")


@dataclass(frozen=True)
class MachineCodeOptions:
    """The options of SPU code."""

    title = "The SPU code"

    spes: Annotated[int, Option("The SPEs that run it.", least=1)] = 1
    arguments: Annotated[
        str,
        Option(
            "The values of the registers from $3 on, with spaces between: integers, floats, `id` for the "
            "SPE's number, and NAME or volatile:NAME for the address of a buffer of zeros."
        ),
    ] = _LIBSPE
    memory: Annotated[int, Option("The size of each such buffer.", least=0, unit="bytes")] = 1 << 20
    image: Annotated[
        str | None,
        Option("The position or name of an SPU image in a PPE executable.", default_text="the only one"),
    ] = None
    window: Annotated[
        int, Option("Show so many instructions of each SPE, a character a cycle.", least=0, most=100_000)
    ] = 0
    window_start: Annotated[
        int, Option("The cycle of the SPE's program at which that window opens.", least=0, most=1 << 47)
    ] = 0
    registers: Annotated[bool, Option("Show the registers that are not zero at the end.")] = False


class MachineCodeWorkload(Workload):
    """SPU code, which each SPE runs with the same arguments while the PPE reads their mailboxes."""

    options = options_of(MachineCodeOptions) | CHIP_OPTIONS
    description = "SPU machine code, which is executed instruction by instruction."

    def __init__(self, word: str, images: list[Image]) -> None:
        self.word = word
        self._images = images

    @classmethod
    def claims(cls, word: str) -> bool:
        if word.endswith(_SUFFIXES):
            return True
        if os.path.isfile(word):
            with suppress(OSError), open(word, "rb") as file:
                return file.read(len(_ELF_MAGIC)) == _ELF_MAGIC
        return False

    @classmethod
    def named(cls, word: str) -> Self:
        from cellsim.spu.loader import load_all

        return cls(word, load_all(word))

    @property
    def label(self) -> str:
        return os.path.basename(self.word)

    @property
    def identity(self) -> str:
        content = [(image.segments, image.entry, image.symbols) for image in self._images]
        return hashlib.sha256(repr(content).encode()).hexdigest()

    def configure(self, **keywords: Any) -> Config:
        config = super().configure(**keywords)
        self._image(config["image"])
        for word in config["arguments"].split():
            _number(word)
        return config

    def tuning_axes(self, fixed: Mapping[str, Any]) -> list[Axis]:
        """Every SPE runs all of the program, so no option changes the time without changing the work."""
        return []

    def execute(self, chip: Chip, arguments: Mapping[str, Any]) -> Run:
        import numpy as np

        from cellsim.chip.default_host import host

        image = self._image(arguments["image"])
        words = arguments["arguments"].split()
        values: dict[str, object] = {}
        for word in dict.fromkeys(words):
            number = _number(word)
            if number is not None:
                values[word] = np.float32(number) if isinstance(number, float) else number
            elif word != "id":
                volatile, _, name = word.rpartition(":")
                values[word] = chip.memory.alloc(name, arguments["memory"], np.uint8, volatile=bool(volatile))
        programs = {
            spe: (image, *(values.get(word, np.uint64(spe)) for word in words))
            for spe in range(arguments["spes"])
        }
        return chip.run(host, programs, (arguments["window_start"], arguments["window"]))

    def _image(self, wanted: str | None) -> Image:
        from cellsim.spu.loader import choose

        return choose(self._images, wanted, self.label)


def _number(word: str) -> int | float | None:
    """The number that an argument is, or None if it is a name."""
    if _BUFFER.fullmatch(word):
        return None
    with suppress(ValueError):
        if "." in word:
            if abs(float(word)) <= _LARGEST_SINGLE:
                return float(word)
        elif -(1 << 31) <= int(word, 0) < 1 << 32:
            return int(word, 0)
    raise InputError(
        "--arguments takes integers of 32 bits, singles with a decimal point and names, "
        f"with spaces between, not {word!r}"
    )
