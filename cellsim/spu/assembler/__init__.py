"""An assembler and linker for one source file in GNU's syntax."""

from cellsim.spu.assembler.driver import assemble
from cellsim.spu.assembler.source import AssemblyError

__all__ = ["AssemblyError", "assemble"]
