"""Runs a kernel's tree as host code, with tiers that a test chooses in place of the compiler's."""

from types import SimpleNamespace

import numpy as np

from cellsim.kernels.language.expansion import expand
from cellsim.kernels.language.statements import translate
from cellsim.kernels.meter import Compiled
from tests.kernels.harness import CELL, Store, described


def aligned(values, dtype, offset=0):
    """A copy of `values` that starts `offset` bytes past a quadword."""
    values = np.asarray(values, dtype)
    room = np.zeros(values.nbytes + 32, np.uint8)
    start = -room.ctypes.data % 16 + offset
    copy = room[start : start + values.nbytes].view(dtype).reshape(values.shape)
    copy[...] = values
    return copy


def tree_of(kernel, dtype=np.float64, **options):
    return translate(kernel.source, "single" if dtype == np.float32 else "double", **options)


def meter_of(program, unit="spu", **entries):
    """A meter whose calls cost nothing. Each of `widths`, `guards` and `lanes` maps counters to entries."""
    counters = range(program.counters)
    zeros = [0] * program.counters
    rows = {
        name: [entries.get(name, {}).get(counter, usual) for counter in counters]
        for name, usual in (("widths", 1), ("guards", 0), ("lanes", 1))
    }
    costs = SimpleNamespace(
        code_bytes=0, cycles={"none": zeros}, accesses=[], pipes={}, port_cycles=zeros, **rows
    )
    return Compiled(program, unit, costs, lower=None).meter()


def outcome(program, *arguments, unit="spu"):
    """The result, the arrays and the counts after a call on aligned copies of the arguments."""
    copies = [aligned(each, each.dtype) if isinstance(each, np.ndarray) else each for each in arguments]
    meter = meter_of(program, unit)
    result, _ = meter.call(described(copies))
    return result, [each.tolist() for each in copies if isinstance(each, np.ndarray)], meter.counts.tolist()


def agreed(kernel, *arguments):
    """The result and the arrays on which Python, the host's tree, the expanded tree and the SPU's code agree.

    The arithmetic must be exact, since the SPU does not round as Python does.
    """
    program = tree_of(kernel, kernel.precision_of(arguments))
    result, arrays, counts = outcome(program, *arguments)
    assert outcome(expand(program, split_doubles=True), *arguments, unit="ppu") == (result, arrays, counts)
    store = Store()
    store.agree(kernel, *(store.array(each) if isinstance(each, np.ndarray) else each for each in arguments))
    assert kernel.compile(CELL, "ppu", kernel.precision_of(arguments)).code_bytes
    copies = [each.copy() if isinstance(each, np.ndarray) else each for each in arguments]
    assert kernel.python(*copies) == result
    assert [each.tolist() for each in copies if isinstance(each, np.ndarray)] == arrays
    return result, arrays
