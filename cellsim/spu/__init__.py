"""SPU machine code: its assembler, disassembler, ELF loader and interpreter. The manual is docs/spu.md."""

from typing import TYPE_CHECKING

from cellsim.exports import lazy_exports

if TYPE_CHECKING:
    from cellsim.spu.abi import start
    from cellsim.spu.assembler import AssemblyError, assemble
    from cellsim.spu.disassembler import disassemble
    from cellsim.spu.image import Image
    from cellsim.spu.loader import load
    from cellsim.spu.processor import Processor
else:
    __getattr__, __dir__ = lazy_exports(
        globals(),
        {
            "abi": ["start"],
            "assembler": ["AssemblyError", "assemble"],
            "disassembler": ["disassemble"],
            "image": ["Image"],
            "loader": ["load"],
            "processor": ["Processor"],
        },
    )

__all__ = ["AssemblyError", "Image", "Processor", "assemble", "disassemble", "load", "start"]
