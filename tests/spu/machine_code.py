"""Helpers for the tests that run machine code."""

import os
from pathlib import Path

import numpy as np
import pytest

from cellsim.machine import load_machine
from cellsim.spu.assembler import assemble
from cellsim.spu.processor import Processor

CELL = load_machine("cell")
QS22 = load_machine("qs22")
DATA = Path(os.environ.get("CELLSIM_SPU_DATA", Path(__file__).resolve().parents[3] / "shared" / "spu"))


def skip_without(*names):
    if not all((DATA / name).is_file() for name in names):
        pytest.skip("the SPU's public tables are absent: set CELLSIM_SPU_DATA to their folder")


def processor_for(text, machine=CELL, origin=0, size=256 << 10):
    """A processor that is about to run `text`. The zeros after the code are `stop 0`."""
    image = assemble(text, origin=origin)
    store = np.zeros(size, np.uint8)
    image.load_into(store)
    return Processor(machine.spu, store, image.entry)


def words(number):
    return np.frombuffer(number.to_bytes(16), ">u4")


def quadword(four_words):
    return int.from_bytes(four_words.astype(">u4").tobytes())
