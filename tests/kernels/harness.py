"""Runs kernels on NumPy arrays, without a chip."""

import importlib.util
import textwrap

import numpy as np

from cellsim.kernels.arguments import Array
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
