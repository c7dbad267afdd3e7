"""A kernel's host function, from the cache if it is there. The generators are imported only if it is not."""

import functools
from collections.abc import Callable
from typing import Any

from cellsim.kernels.language.tree import Program
from cellsim.native import jit
from cellsim.native.cache import source_digest

_SOURCE = source_digest("kernels/host/*.py", "kernels/language/*.py")
"""Read on import, so that it is the digest of the running code even if the files change later."""


@functools.lru_cache(maxsize=1024)
def host_function(program: Program, spu_singles: bool, has_caches: bool) -> Callable[[bytes], int]:
    """The function that `codegen` describes. With `has_caches`, it goes through the PPE's caches."""

    def generate() -> Any:
        from cellsim.kernels.host.accesses import PpeGenerator
        from cellsim.kernels.host.codegen import Generator

        generator = PpeGenerator(program) if has_caches else Generator(program, spu_singles)
        module = jit.parse(generator.module)
        for library in generator.libraries:
            module.link_in(jit.parse(library))
        return module

    key = f"{_SOURCE} {spu_singles=} {has_caches=} {program}"
    return jit.load(program.name, key, [jit.POINTER], generate)
