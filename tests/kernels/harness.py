"""Runs kernels on NumPy arrays, without a chip."""

import importlib.util
import textwrap
from typing import NamedTuple

import numpy as np

from cellsim.chip.memory import zeroed_lines
from cellsim.kernels.arguments import Array
from cellsim.kernels.execution import ExecutedMeter, Executor, MachineCode
from cellsim.machine import Machine

CELL = Machine()
MACHINE_CODE_PARAMETERS = ("spu.fetch_latency", "spu.count_interval", "spu.hint_overlap")
"""These matter only to long runs of loads, to channel counts, and to a late hint that is wrong."""

PRELUDE = "import math\nfrom cellsim.kernels import *\n"


def described(arguments):
    return [
        Array(each.ctypes.data, each.dtype, each.shape, each.strides[0])
        if isinstance(each, np.ndarray)
        else each
        for each in arguments
    ]


def call(kernel, *arguments, unit="spu", machine=CELL):
    """The result, the cycles and the meter of one call."""
    given = described(arguments)
    meter = kernel.compile(machine, unit, kernel.precision_of(given)).meter()
    return (*meter.call(given), meter)


def run(kernel, *arguments, **where):
    return call(kernel, *arguments, **where)[0]


def cycles(kernel, *arguments, **where):
    return call(kernel, *arguments, **where)[1]


def module_from(path, text):
    """Write `text` after two lines of imports, and import it."""
    path.write_text(PRELUDE + textwrap.dedent(text).lstrip("\n"))
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    exec(compile(path.read_text(), str(path), "exec"), vars(module))
    return module


class Store:
    """A local store with room for a kernel's code at its start, in which both speeds run the same call."""

    DATA = slice(96 << 10, 240 << 10)

    def __init__(self):
        self.bytes, _ = zeroed_lines(256 << 10)
        self._used = self.DATA.start

    def array(self, values, dtype=None, skip=0):
        """A copy of `values`, which starts `skip` elements after a quadword."""
        values = np.asarray(values, dtype)
        start = self._used + -self._used % 16 + skip * values.itemsize
        self._used = start + values.nbytes
        copy = self.bytes[start : self._used].view(values.dtype).reshape(values.shape)
        copy[...] = values
        return copy

    def call(self, kernel, *arguments, execute, machine=CELL):
        """The result, the cycles and the data after one call. The store keeps its old data."""
        given = described(arguments)
        precision = kernel.precision_of(given)
        compiled = kernel.compile(machine, "spu", precision)
        meter = compiled.meter()
        if execute:
            code = MachineCode(compiled.lower())
            assert len(code.bytes) <= self.DATA.start
            executor = Executor(machine.spu, self.bytes)
            executor.addresses[compiled] = 0
            meter = ExecutedMeter(compiled, code, executor)
        before = self.bytes.copy()
        result, cycles = meter.call(given)
        assert sum(meter.causes().values()) == cycles
        after = [each.copy() for each in arguments if isinstance(each, np.ndarray)]
        outcome = Outcome(result, cycles, after, self.bytes[self.DATA].copy())
        self.bytes[:] = before
        return outcome

    def agree(self, kernel, *arguments, machine=CELL):
        """Assert that both speeds give the same bits, a NaN's apart, and give the outcomes of both."""
        fast, executed = (
            self.call(kernel, *arguments, execute=each, machine=machine) for each in (False, True)
        )
        assert repr(executed.result) == repr(fast.result)
        has_nan = False
        for ours, theirs in zip(executed.arrays, fast.arrays, strict=True):
            compared = ~(np.isnan(ours) & np.isnan(theirs)) | (ours.itemsize < 8)
            has_nan |= not compared.all()
            bits = f"u{ours.itemsize}"
            np.testing.assert_array_equal(ours[compared].view(bits), theirs[compared].view(bits))
        assert has_nan or np.array_equal(executed.data, fast.data), "a store went outside its array"
        return fast, executed


class Outcome(NamedTuple):
    result: object
    cycles: int
    arrays: list
    data: np.ndarray
